//! Tells two publishers of one odometry apart, such as the wheels' driver and a filter, and follows one of them.
//!
//! Nothing in a message says who sent it. But as the two drift apart, the poses leap to and fro, as no robot does.

use crate::geometry::Pose;

/// Metres or radians of the least leap, and the share of it by which the next pose may miss the one before.
const LEAP: f64 = 0.03;
const RETURN: f64 = 0.35;
/// So many such leaps among about the latest 50 poses are two publishers.
const LEAPS: f64 = 6.0;
const FADING: f64 = 0.98;
/// After this many poses in a row from one, the other has stopped.
const SILENCE: u32 = 25;

#[derive(Clone, Debug)]
enum State {
    /// The last two poses, the latest first, and a fading count of the leaps.
    One([Pose<3>; 2], f64),
    /// The last poses of the one that is followed and of its rival, and how many have come since each.
    Two([Pose<3>; 2], [u32; 2]),
}

#[derive(Clone, Debug, Default)]
pub struct Publishers {
    state: Option<State>,
    /// The most metres that have lain between two.
    pub apart: f64,
}

fn distance(a: &Pose<3>, b: &Pose<3>) -> f64 {
    (a.translation - b.translation).norm() + (a.rotation - b.rotation).norm() / 2f64.sqrt()
}

fn nearer(lasts: &[Pose<3>; 2], pose: &Pose<3>) -> usize {
    usize::from(distance(&lasts[1], pose) < distance(&lasts[0], pose))
}

impl Publishers {
    /// Adds the next pose to those `kept`, if it is from the publisher that is followed. A rival's first poses are known
    /// only afterwards, and are then taken out again.
    pub fn admit<T>(&mut self, kept: &mut Vec<(T, Pose<3>)>, next: (T, Pose<3>)) {
        let (was_one, admits) = (matches!(self.state, Some(State::One(..))), self.admits(&next.1));
        if let Some(State::Two(mut lasts, _)) = self.state.clone().filter(|_| was_one) {
            let mut rivals = Vec::new();
            for index in (0..kept.len()).rev().take(4 * SILENCE as usize) {
                let own = nearer(&lasts, &kept[index].1);
                lasts[own] = kept[index].1;
                match own {
                    0 => rivals.drain(..).for_each(|rival| drop(kept.remove(rival))),
                    _ => rivals.push(index),
                }
            }
        }
        kept.extend(admits.then_some(next));
    }

    /// The more frequent one is followed.
    fn admits(&mut self, pose: &Pose<3>) -> bool {
        let (state, admits) = match self.state.take() {
            None => (State::One([*pose; 2], 0.0), true),
            Some(State::One([last, before], leaps)) => {
                let leap = distance(&before, &last).min(distance(&last, pose));
                let leaps =
                    FADING * leaps + f64::from(leap > LEAP && distance(&before, pose) < RETURN * leap);
                (
                    if leaps < LEAPS {
                        State::One([*pose, last], leaps)
                    } else {
                        State::Two([*pose, last], [0; 2])
                    },
                    true,
                )
            }
            Some(State::Two(mut lasts, mut silences)) => {
                let own = nearer(&lasts, pose);
                (lasts[own], silences[own], silences[1 - own]) = (*pose, 0, silences[1 - own] + 1);
                self.apart = self.apart.max((lasts[0].translation - lasts[1].translation).norm()).max(LEAP);
                match silences[1 - own] < SILENCE {
                    true => (State::Two(lasts, silences), own == 0),
                    false => (State::One([*pose; 2], 0.0), true),
                }
            }
        };
        self.state = Some(state);
        admits
    }
}
