//! Gives an engine the store's inputs, in order.

use rustc_hash::FxHashSet;

use super::resolver::Resolver;
use crate::coordinator::store::{InForce, Input};
use crate::geometry::Dimension;
use crate::merge::{Engine, Framing};
use crate::settings::Settings;
use crate::submap::{Submap, SubmapId};

/// Sees each submap as the engine gets it. Tests panic in it.
pub type Hook = Option<fn(&Submap)>;

pub struct Feeder {
    pub engine: Engine,
    /// Submaps of another are those of removed runs.
    pub dimension: Option<Dimension>,
    resolver: Resolver,
    hook: Hook,
    fed: usize,
    /// While the maps are frozen, the inputs that wait.
    waiting: Option<Vec<usize>>,
}

impl Feeder {
    pub fn new(settings: &Settings, dimension: Option<Dimension>, hook: Hook) -> Self {
        let mut engine = Engine::new(settings);
        engine.set_framing(Framing { is_served: true, ..Framing::default() });
        Self { engine, dimension, resolver: Resolver::default(), hook, fed: 0, waiting: None }
    }

    /// How many inputs it has been given.
    pub fn fed(&self) -> usize {
        self.fed
    }

    /// While the maps are frozen, the inputs that wait.
    pub fn waiting(&self) -> Option<&[usize]> {
        self.waiting.as_deref()
    }

    /// `inputs` starts with the store's first, and only those that are new are taken.
    pub fn feed(&mut self, inputs: &[Input], is_set_aside: impl Fn(usize) -> bool) {
        let new = std::mem::replace(&mut self.fed, inputs.len())..inputs.len();
        for index in new.filter(|&index| !is_set_aside(index)) {
            match (&inputs[index].decisions, &mut self.waiting) {
                (None, Some(waiting)) => waiting.push(index),
                (None, None) => self.hand_over(&inputs[index]),
                (Some(InForce { decisions, bans, framing, frozen }), _) => {
                    self.engine.set_decisions(decisions.clone());
                    self.engine.add_bans(bans);
                    self.engine.set_framing(framing.clone());
                    if *frozen {
                        self.waiting.get_or_insert_default();
                    } else if let Some(waiting) = self.waiting.take() {
                        waiting.into_iter().for_each(|index| self.hand_over(&inputs[index]));
                    }
                }
            }
        }
    }

    fn hand_over(&mut self, Input { submap, guesses, .. }: &Input) {
        if let Some(submap) =
            submap.as_ref().filter(|submap| Some(submap.stored.dimension()) == self.dimension)
        {
            self.hook.inspect(|hook| hook(&submap.stored.contents().get()));
            match self.engine.add_stored(submap.stored.clone(), None) {
                Ok(()) => self.resolver.add_submap(submap),
                Err(error) => {
                    tracing::error!("submap {} is stored but not merged: {error}", submap.stored.id())
                }
            }
        }
        guesses.iter().for_each(|guess| self.resolver.add_guess(guess.clone()));
        self.resolver
            .take_candidates()
            .into_iter()
            .for_each(|candidate| self.engine.add_candidate(candidate));
    }

    pub fn forget(&mut self, deleted: &FxHashSet<SubmapId>) {
        self.engine.forget(|id| deleted.contains(&id));
        self.resolver.forget(|id| deleted.contains(&id));
    }
}
