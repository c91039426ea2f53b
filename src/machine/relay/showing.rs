//! The decisions and floors in a [`Span`], for a node that walks this one's state.
//!
//! A span with much in it is shown as the hashes of its parts. So a walker that has nearly all of it asks for a
//! number of pieces that grows only with the logarithm of the state.

use super::decisions::Decisions;
use super::ledgers::Ledgers;
use crate::base::id::Instance;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::mask::Mask;
use crate::machine::data::presence::{Content, Span};
use crate::machine::data::space::Space;

/// A span is split this many ways.
const BRANCHES: usize = 16;
/// With no more pages than this, a span is sent rather than split.
const FEW_PAGES: usize = 2;
/// Rivals bear on no bound, so those that would take a piece past this many bytes are left to repair.
const BYTES_WITH_RIVALS: usize = 3 * Content::FULL;

impl Ledgers {
    pub(crate) fn show(&self, span: Span) -> Content {
        let mut content = Content::default();
        if let Span::Instances(space, first, last) = span {
            self.show_space(space, first, last, &mut content);
            return content;
        }
        let spaces = self.hashes_in(span);
        if spaces.len() <= BRANCHES {
            spaces.iter().for_each(|&(space, _)| self.show_space(space, 0, Instance::MAX, &mut content));
            return content;
        }
        for branch in spaces.chunks(spaces.len().div_ceil(BRANCHES)) {
            content.parts.push((Span::Spaces(branch[0].0, branch[branch.len() - 1].0), Some(xor(branch))));
        }
        content
    }

    /// Whether a source with this `hash` in `span` has nothing there that this node needs.
    pub(crate) fn has(&self, span: Span, hash: Option<u64>) -> bool {
        match span {
            Span::Instances(space, _, last) if last < self.floor(space) => true,
            Span::Instances(space, first, last) => self
                .get(space)
                .is_some_and(|decisions| hash == Some(decisions.range_sum(first, last).sum.hash)),
            Span::Spaces(..) => hash == Some(xor(&self.hashes_in(span))),
            Span::Legacy(_) | Span::Claims | Span::Topics => false,
        }
    }

    fn hashes_in(&self, span: Span) -> Vec<(Space, u64)> {
        let is_in_span = |&(space, _): &(Space, u64)| match span {
            Span::Claims => matches!(space, Space::Claim(..)),
            Span::Topics => matches!(space, Space::Topic(_)),
            Span::Spaces(_, last) => space <= last,
            Span::Legacy(_) | Span::Instances(..) => false,
        };
        let first = if let Span::Spaces(first, _) = span { first } else { Space::Default };
        let from_first = self.hashes().range(first..).map(|(&space, &hash)| (space, hash));
        from_first.skip_while(|entry| !is_in_span(entry)).take_while(is_in_span).collect()
    }

    fn show_space(&self, space: Space, first: Instance, last: Instance, content: &mut Content) {
        // A setting's floor travels only as the version there, so that is shown whatever was asked for.
        let is_setting = space.setting().is_some();
        let (first, last) = if is_setting { (0, Instance::MAX) } else { (first, last) };
        if let Space::Topic(topic) = space
            && !is_setting
        {
            content.floors.push((topic, self.floor(space)));
        }
        let Some(decisions) = self.get(space) else { return };
        let pages = Vec::from_iter(decisions.ledger().decided(first, last));
        if pages.len() > FEW_PAGES {
            let branches = pages.chunks(pages.len().div_ceil(BRANCHES));
            return content.parts.extend(branches.filter_map(|branch| part(decisions, branch)));
        }
        let (mut bytes, mut rest) = (content.weight(), Vec::new());
        for instances in pages {
            let mut shown = Mask::NONE;
            for instance in instances.iter() {
                if bytes < Content::FULL {
                    bytes += Content::ENTRY_BYTES + decisions.weight(instance);
                    shown |= InstanceSet::of(instance).mask;
                }
            }
            let ledger = decisions.ledger();
            content.decided.extend(ledger.decisions_in(instances.select(shown)).map(|batch| (space, batch)));
            for rival in ledger.rivals_in(instances.select(shown)) {
                if content.weight() + rival.weight() <= BYTES_WITH_RIVALS {
                    content.decided.push((space, rival));
                }
            }
            rest.extend(Some(instances.select(!shown)).filter(|unshown| !unshown.is_empty()));
        }
        content.parts.extend(part(decisions, &rest));
    }
}

/// The span from the first to the last of these decided instances, with its hash.
fn part(decisions: &Decisions, pages: &[InstanceSet]) -> Option<(Span, Option<u64>)> {
    let (first, last) = (pages.first()?.lowest()?, pages.last()?.iter().last()?);
    Some((Span::Instances(decisions.space(), first, last), Some(decisions.range_sum(first, last).sum.hash)))
}

fn xor(hashes: &[(Space, u64)]) -> u64 {
    hashes.iter().fold(0, |all, (_, hash)| all ^ hash)
}
