//! Makes a timeline's lists short enough for a page.

use std::hash::Hash;

use rustc_hash::FxHashSet;

/// A time in the page's own unit.
pub(super) type Tick = u64;

/// A link that can carry frames. The order of the fields puts those of one pair together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Link {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) directed: bool,
    pub(super) start: Tick,
    pub(super) end: Tick,
}

impl Link {
    /// Its parts that lie outside `gaps`, which are in order and do not overlap.
    pub(super) fn without(self, gaps: &[(Tick, Tick)]) -> impl Iterator<Item = Self> {
        let gaps = &gaps[gaps.partition_point(|gap| gap.1 <= self.start)..];
        let gaps = &gaps[..gaps.partition_point(|gap| gap.0 < self.end)];
        let starts = [self.start].into_iter().chain(gaps.iter().map(|gap| gap.1));
        let ends = gaps.iter().map(|gap| gap.0).chain([self.end]);
        starts.zip(ends).filter(|(start, end)| start < end).map(move |(start, end)| Self {
            start,
            end,
            ..self
        })
    }
}

/// Links from one node to a range of others, all up for the same time: the first, and how many there are.
/// A complete network of n nodes has only n bundles.
pub(super) fn bundles(links: &mut [Link]) -> Vec<(Link, usize)> {
    links.sort_unstable_by_key(|link| (link.start, link.end, link.directed, link.from, link.to));
    let ranges = links.chunk_by(|link, next| *next == Link { to: link.to + 1, ..*link });
    ranges.map(|range| (range[0], range.len())).collect()
}

/// Joins the links of a pair that are at most `grain` apart.
pub(super) fn bridge(links: &mut Vec<Link>, grain: Tick) {
    links.sort_unstable();
    links.dedup_by(|next, kept| {
        let joins = (next.from, next.to, next.directed) == (kept.from, kept.to, kept.directed)
            && next.start <= kept.end.saturating_add(grain);
        if joins {
            kept.end = kept.end.max(next.end);
        }
        joins
    });
}

/// Keeps the last entry of each owner in each period of length `grain`.
pub(super) fn keep_last<T, K: Hash + Eq>(entries: &mut Vec<T>, grain: Tick, key: impl Fn(&T) -> (K, Tick)) {
    let mut seen = FxHashSet::default();
    entries.reverse();
    entries.retain(|entry| {
        let (owner, at) = key(entry);
        seen.insert((owner, at / grain))
    });
    entries.reverse();
}

/// Ever coarser lengths of time. Past a sixty-fourth of the run, a chart would say nothing.
pub(super) fn grains(end: Tick) -> impl Iterator<Item = Tick> {
    [16_384, 4_096, 1_024, 256, 64].into_iter().map(move |parts| (end / parts).max(1))
}
