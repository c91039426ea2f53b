//! Batches the application's proposals between two flushes.

use crate::machine::data::batch::{Batch, Batcher};
use crate::machine::data::space::Space;

/// The proposals that the driver has not been given yet.
#[derive(Default)]
pub(super) struct Proposals {
    packed: Vec<(Space, Batch)>,
    /// The latest, which are all of one space.
    batcher: Batcher,
    space: Space,
}

impl Proposals {
    pub(super) fn new(max_frame_len: usize) -> Self {
        Self { batcher: Batcher::for_frames(max_frame_len), ..Self::default() }
    }

    #[inline]
    pub(super) fn batcher_for(&mut self, space: Space) -> &mut Batcher {
        if space != self.space {
            self.packed.extend(self.batcher.drain().map(|batch| (self.space, batch)));
            self.space = space;
        }
        &mut self.batcher
    }

    #[inline]
    pub(super) fn take(&mut self, mut take: impl FnMut(Space, Batch)) {
        let Self { packed, batcher, space } = self;
        if !packed.is_empty() || !batcher.is_empty() {
            packed.drain(..).for_each(|(space, batch)| take(space, batch));
            batcher.drain().for_each(|batch| take(*space, batch));
        }
    }
}
