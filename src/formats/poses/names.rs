//! What the words of a heading say of the columns beneath them.

/// Axes count x, y, z, w, and angles roll, pitch, yaw.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Stamp,
    /// A time that gives way to a stamp, as that of a message's arrival does.
    Time,
    Nanoseconds,
    Index,
    /// An axis that does not say what of.
    Bare(usize),
    Position(usize),
    Rotation(usize),
    /// `q0` to `q4`.
    Numbered(usize),
    /// With its radians a unit, if it names one.
    Angle(usize, Option<f64>),
    Other,
}

const UNITS: [&str; 10] = ["m", "s", "ms", "us", "ns", "rad", "radians", "deg", "degrees", "°"];
const POSITIONS: [&str; 6] = ["t", "p", "pos", "position", "trans", "translation"];
const ROTATIONS: [&str; 8] = ["q", "r", "quat", "quaternion", "ori", "orientation", "rot", "rotation"];
const RATES: [&str; 10] = ["twist", "linear", "angular", "vel", "acc", "gyr", "rate", "cov", "std", "sigma"];

fn axis_of(part: &str) -> Option<usize> {
    ["x", "y", "z", "w"].iter().position(|axis| *axis == part)
}

fn role(word: &str) -> Role {
    let all: Vec<_> =
        word.split(|c: char| !c.is_alphanumeric() && c != '°').filter(|part| !part.is_empty()).collect();
    let mut parts: Vec<_> = all.iter().copied().filter(|part| !UNITS.contains(part)).collect();
    if parts.len() == 2 && axis_of(parts[0]).is_some() && axis_of(parts[1]).is_none() {
        parts.swap(0, 1);
    }
    let Some(mut last) = parts.pop() else { return Role::Other };
    let joined = last.split_at_checked(last.len() - 1).filter(|(_, axis)| axis_of(axis).is_some());
    if let Some((head, axis)) =
        joined.filter(|(head, _)| POSITIONS.contains(head) || ROTATIONS.contains(head))
    {
        parts.push(head);
        last = axis;
    }
    let is_rate = parts.iter().any(|part| RATES.iter().any(|start| part.starts_with(start)))
        || matches!(parts[..], ["v" | "a" | "w" | "b", ..]);
    // A lone letter further on may name a frame, as in `p_RS_R_x`.
    let is_rotation =
        parts.iter().enumerate().any(|(at, part)| ROTATIONS.contains(part) && (at == 0 || *part != "r"));
    let unit = all.iter().find_map(|part| match *part {
        "deg" | "degrees" | "°" => Some(1f64.to_radians()),
        "rad" | "radians" => Some(1.0),
        _ => None,
    });
    match (last, axis_of(last)) {
        _ if is_rate => Role::Other,
        (_, Some(axis)) if parts.is_empty() => Role::Bare(axis),
        (_, Some(axis)) if is_rotation => Role::Rotation(axis),
        (_, Some(axis @ ..3)) => Role::Position(axis),
        ("roll", _) => Role::Angle(0, unit),
        ("pitch", _) => Role::Angle(1, unit),
        ("yaw" | "theta", _) => Role::Angle(2, unit),
        ("q0" | "q1" | "q2" | "q3" | "q4", _) => Role::Numbered(usize::from(last.as_bytes()[1] - b'0')),
        ("nanosec" | "nanoseconds" | "nsec" | "nsecs", _) => Role::Nanoseconds,
        ("id" | "idx" | "index" | "i" | "seq" | "frame" | "keyframe" | "scan", _) => Role::Index,
        _ if word.contains("stamp") => Role::Stamp,
        ("t" | "ts" | "sec" | "secs" | "seconds", _) => Role::Time,
        _ if word.contains("time") => Role::Time,
        _ => Role::Other,
    }
}

fn split(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c.is_whitespace() || ",;:|=\"#%".contains(c)).filter(|word| !word.is_empty())
}

/// Brackets hold names of their own, as in `position (x y z)`, or else a unit, which stays with its word.
fn words(heading: &str) -> Vec<String> {
    let (mut words, mut rest) = (Vec::<String>::new(), heading);
    while let Some((before, within)) = rest.split_once(['[', '(']) {
        let (inner, after) = within.split_once([']', ')']).unwrap_or((within, ""));
        words.extend(split(before).map(str::to_owned));
        if split(inner).count() > 1 && split(inner).all(|word| role(word) != Role::Other) {
            words.extend(split(inner).map(str::to_owned));
        } else if let Some(word) = words.last_mut().filter(|_| UNITS.contains(&inner.trim())) {
            *word = format!("{word}_{}", inner.trim());
        }
        rest = after;
    }
    words.extend(split(rest).map(str::to_owned));
    words
}

/// One for each name. `position x` is one name, and so is the `y` after it.
pub fn roles(heading: &str) -> Vec<Role> {
    let (words, mut roles, mut group) = (words(&heading.to_lowercase()), Vec::new(), None);
    for (at, word) in words.iter().enumerate() {
        let is_group = word.len() > 1 && POSITIONS.iter().chain(&ROTATIONS).any(|name| name == word);
        match role(word) {
            _ if is_group && words.get(at + 1).is_some_and(|next| matches!(role(next), Role::Bare(_))) => {
                group = Some(word)
            }
            Role::Bare(_) if let Some(group) = group => roles.push(role(&format!("{group}_{word}"))),
            other => {
                roles.push(other);
                group = None;
            }
        }
    }
    roles
}
