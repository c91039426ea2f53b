//! The application on a simulated node, as far as it changes and watches the voters.

use futures::StreamExt;

use super::client::Client;
use super::{in_file_spelling, lock};
use crate::sim::members::{Change, ChangeResult};

impl Client<'_> {
    /// Asks for the change that has this `place` in the log, and records how that ends.
    pub(super) async fn change(self, place: usize, change: Change) {
        let ids = Vec::from_iter(lock(&self.observer.journal).nodes.iter().map(|log| log.id));
        // The run has ended if the journal has no nodes.
        if ids.is_empty() {
            return;
        }
        let result = match change.call(&self.node.members(), &ids).await {
            Ok(members) => ChangeResult::Made(members.era),
            Err(error) if error.is_fatal() => return self.observer.failed(error),
            Err(error) => ChangeResult::Refused(in_file_spelling(&error.to_string())),
        };
        self.observer.write(|journal, _| {
            journal.members.end(journal.now(), place, result);
            journal.changed.notify_one();
        });
    }

    /// Records all that the node comes to know of the voters, if the run has changes.
    pub(super) async fn watch_members(self) {
        if lock(&self.observer.journal).members.is_empty() {
            return;
        }
        let mut watch = self.node.members().watch();
        // It fails only if the node has stopped, which its events report.
        while let Some(Ok(known)) = watch.next().await {
            self.observer.write(|journal, node| {
                let now = journal.now();
                let new = journal.members.see(now, node, known, &journal.indices);
                if let Some(text) = new.map(|era| format!("era {} begins, with k = {}", era.number, era.k)) {
                    journal.record(|recorder, now| recorder.event(now, text));
                }
                journal.note_disturbance();
                journal.changed.notify_one();
            });
        }
    }
}
