//! Where the parts of a pose stand in a row.

use super::names::{Role, roles};

pub enum Shape {
    /// The columns of x, y and z, and of the quaternion's x, y, z and w.
    Quaternion([Option<usize>; 3], [usize; 4]),
    /// Those of x, y and z, and of roll, pitch and yaw; and their radians a unit, if that is named.
    Angles([Option<usize>; 3], [Option<usize>; 3], Option<f64>),
    /// The first of the 12 numbers of a 3 × 4 matrix.
    Matrix(usize),
    /// Each row is one of a matrix.
    MatrixRow,
}

pub struct Columns {
    pub shape: Shape,
    pub stamp: Option<usize>,
    pub nanoseconds: Option<usize>,
    pub index: Option<usize>,
    pub is_named: bool,
}

const REMEDY: &str =
    "name the columns above the first row, as in `# time x y z qw qx qy qz` or `# x y z roll pitch yaw`";

impl Columns {
    /// By the first of `headings` that names `width` columns, or else by that number alone.
    pub fn of(headings: &[String], width: usize) -> Result<Self, String> {
        let headings: Vec<_> = headings.iter().map(|heading| roles(heading)).collect();
        if let Some(columns) = headings.iter().find_map(|roles| Self::among(roles, width)) {
            return Ok(columns);
        }
        let unnamed =
            |shape, stamp| Ok(Self { shape, stamp, nanoseconds: None, index: None, is_named: false });
        match (width, headings.iter().find_map(|roles| doubt(roles))) {
            (12 | 16, _) => unnamed(Shape::Matrix(0), None),
            (13 | 17, _) => unnamed(Shape::Matrix(1), Some(0)),
            (_, Some(doubt)) => Err(format!("the heading {doubt}; {REMEDY}")),
            (4, _) => unnamed(Shape::MatrixRow, None),
            (8, _) => unnamed(Shape::Quaternion([1, 2, 3].map(Some), [4, 5, 6, 7]), Some(0)),
            _ => Err(format!(
                "expected 8 numbers (TUM) or 12 (KITTI), found {width}, which can be read in several ways; {REMEDY}"
            )),
        }
    }

    pub fn describe(&self) -> &'static str {
        match self.shape {
            Shape::Quaternion(..) if self.is_named => "quaternions, by the columns' names",
            Shape::Quaternion(..) => "TUM",
            Shape::Angles(..) => "roll, pitch and yaw, by the columns' names",
            Shape::Matrix(0) => "KITTI",
            Shape::Matrix(_) => "a stamp and a matrix",
            Shape::MatrixRow => "matrices over several lines",
        }
    }

    /// The names may stand among other words, and the first column may have none.
    fn among(roles: &[Role], width: usize) -> Option<Self> {
        if roles.len() + 1 == width {
            let has_time = roles.iter().any(|role| matches!(role, Role::Stamp | Role::Time));
            let all = [&[if has_time { Role::Index } else { Role::Time }], roles].concat();
            // Only a quaternion's length shows that it is not the last column which has none.
            return Self::named(&all).filter(|columns| matches!(columns.shape, Shape::Quaternion(..)));
        }
        let windows =
            roles.windows(width.max(1)).filter(|names| roles.len() == width || !names.contains(&Role::Other));
        let mut readings = windows.filter_map(Self::named);
        readings.next().filter(|_| readings.next().is_none())
    }

    fn named(roles: &[Role]) -> Option<Self> {
        let all = |wanted: Role| (0..roles.len()).filter(move |&column| roles[column] == wanted);
        let first = |wanted: Role| all(wanted).next();
        let position = [0, 1, 2].map(|axis| first(Role::Position(axis)).or(first(Role::Bare(axis))));
        let part = |axis: usize| {
            let bare = all(Role::Bare(axis)).find(|&column| !position.contains(&Some(column)));
            let numbered = first(Role::Numbered(0)).and(first(Role::Numbered((axis + 1) % 4)));
            first(Role::Rotation(axis)).or(bare).or(numbered)
        };
        let angle =
            |wanted| roles.iter().position(|role| matches!(role, Role::Angle(axis, _) if *axis == wanted));
        let unit = roles.iter().find_map(|role| if let Role::Angle(_, unit) = role { *unit } else { None });
        let shape = match (position, [0, 1, 2, 3].map(part), [0, 1, 2].map(angle)) {
            ([None, ..] | [_, None, _], ..) => return None,
            (_, [Some(x), Some(y), Some(z), Some(w)], _) => Shape::Quaternion(position, [x, y, z, w]),
            (.., angles @ [.., Some(_)]) => Shape::Angles(position, angles, unit),
            _ => return None,
        };
        let (stamp, fraction) = (first(Role::Stamp).or(first(Role::Time)), first(Role::Nanoseconds));
        let (stamp, nanoseconds) = (stamp.or(fraction), stamp.and(fraction));
        Some(Self { shape, stamp, nanoseconds, index: first(Role::Index), is_named: true })
    }
}

/// Why a heading that could not be followed forbids the guess of TUM's order, if it does.
fn doubt(roles: &[Role]) -> Option<&'static str> {
    let at = |wanted: Role| roles.iter().position(|role| *role == wanted);
    let has_position = (0..2).all(|axis| at(Role::Position(axis)).or(at(Role::Bare(axis))).is_some());
    let has_yaw = roles.iter().any(|role| matches!(role, Role::Angle(2, _)));
    match (at(Role::Rotation(0)), at(Role::Rotation(3)).or(at(Role::Bare(3)))) {
        _ if !has_position => None,
        _ if at(Role::Numbered(4)).is_some() => Some("does not say which of q1 to q4 is w"),
        (Some(_), None) => Some("names three parts of a rotation, which may be angles or a rotation vector"),
        (Some(x), Some(w)) if x < w => None,
        (_, w) if w.is_some() || has_yaw => Some("has not as many names as the rows have columns"),
        _ => None,
    }
}
