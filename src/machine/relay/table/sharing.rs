//! Lets the entries of voters that say the same share one record.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::machine::data::record::{LONG_BYTES, Record};

/// Equal records mostly arrive together, so a few are enough to remember.
const REMEMBERED: usize = 8;

/// The last few records that were filed, no two of which say the same.
#[derive(Debug, Default)]
pub(super) struct Sharing(VecDeque<Arc<Record>>);

impl Sharing {
    /// A record that equals `record` in all but its author, or else `record` itself.
    pub(super) fn find_like(&mut self, record: &Arc<Record>) -> Arc<Record> {
        if !record.body.is_said_by_many() || record.weight() > LONG_BYTES {
            return Arc::clone(record);
        }
        if let Some(like) = self.0.iter().find(|known| known.statement() == record.statement()) {
            return Arc::clone(like);
        }
        self.0.truncate(REMEMBERED - 1);
        self.0.push_front(Arc::clone(record));
        Arc::clone(record)
    }
}
