//! The positions of the ladder. `docs/algorithms.md` has the rules and the proof.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::base::quorum::Quorum;

/// Rounds count from 1 in each instance.
pub(crate) type Round = u32;

/// Pads a rung. It is above every round, so a list is above its extensions.
const END: Round = Round::MAX;
pub(crate) const MAX_ROUND: Round = END - 1;

/// A non-decreasing list of one to eight rounds, ordered lexicographically.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Rung([Round; Quorum::MAX_X]);

impl Rung {
    pub(crate) fn new(rounds: &[Round]) -> Option<Self> {
        let mut padded = [END; Quorum::MAX_X];
        padded.get_mut(..rounds.len())?.copy_from_slice(rounds);
        (*rounds.first()? > 0 && *rounds.last()? < END && rounds.is_sorted()).then_some(Self(padded))
    }

    pub(crate) fn rounds(&self) -> &[Round] {
        &self.0[..self.0.iter().position(|&round| round == END).unwrap_or(Quorum::MAX_X)]
    }

    /// The round that writes this rung.
    pub(crate) fn round(&self) -> Round {
        self.rounds().last().copied().unwrap_or_default()
    }

    /// Whether this is the last rung of its round.
    pub(crate) fn is_top(&self) -> bool {
        self.0[1] == END
    }

    /// The lowest rung above `best` that ends in `round` and has at most `depth` entries.
    pub(crate) fn next(best: Option<&Self>, round: Round, depth: usize) -> Option<Self> {
        let depth = depth.clamp(1, Quorum::MAX_X);
        let lowest_after = |prefix: &[Round], least: Round| {
            let mut padded = [END; Quorum::MAX_X];
            padded[..prefix.len()].copy_from_slice(prefix);
            padded[prefix.len()..depth].fill(least);
            padded[depth - 1] = round;
            Self(padded)
        };
        let Some(best) = best.map(Self::rounds) else { return Some(lowest_after(&[], 1)) };
        // The longer the prefix that it shares with `best`, the lower the rung.
        (0..best.len().min(depth + 1)).rev().find_map(|shared| {
            let prefix = &best[..shared];
            if best[shared] < round && shared < depth {
                Some(lowest_after(prefix, best[shared] + 1))
            } else {
                Self::new(prefix).filter(|rung| rung.round() == round)
            }
        })
    }
}

/// The most writes that an attempt makes: C(round + x − 1, x − 1).
pub(crate) fn most_writes(round: Round, x: usize) -> u64 {
    (1..x as u64).fold(1_u64, |count, i| count.saturating_mul(u64::from(round) + i) / i)
}

impl fmt::Debug for Rung {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.rounds().fmt(f)
    }
}

impl Serialize for Rung {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.rounds().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Rung {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(RungVisitor)
    }
}

/// Every write and acknowledgement has a rung, so it is read without an allocation.
struct RungVisitor;

impl<'de> de::Visitor<'de> for RungVisitor {
    type Value = Rung;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a rung")
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut list: A) -> Result<Rung, A::Error> {
        let (mut rounds, mut len) = ([END; Quorum::MAX_X], 0);
        while let Some(round) = list.next_element()? {
            *rounds.get_mut(len).ok_or_else(|| de::Error::invalid_length(len + 1, &self))? = round;
            len += 1;
        }
        Rung::new(&rounds[..len]).ok_or_else(|| de::Error::custom("not a rung"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn all_rungs(rounds: Round, depth: usize) -> Vec<Rung> {
        let mut lists = vec![vec![]];
        for _ in 0..depth {
            let longer =
                |list: &Vec<Round>| (1..=rounds).map(|r| [list, &[r][..]].concat()).collect::<Vec<_>>();
            lists = lists.iter().flat_map(longer).chain(lists.clone()).collect();
        }
        let mut rungs: Vec<_> = lists.iter().filter_map(|list| Rung::new(list)).collect();
        rungs.sort();
        rungs.dedup();
        rungs
    }

    #[test]
    fn a_list_is_above_its_extensions() {
        let order = format!("{:?}", all_rungs(3, 2));
        assert_eq!(order, "[[1, 1], [1, 2], [1, 3], [1], [2, 2], [2, 3], [2], [3, 3], [3]]");
    }

    #[test]
    fn only_a_rising_list_of_one_to_eight_rounds_is_read() {
        let read =
            |rounds: &[Round]| postcard::from_bytes::<Rung>(&postcard::to_stdvec(rounds).unwrap()).ok();
        assert_eq!(read(&[3; 8]).unwrap().rounds(), [3; 8]);
        assert_eq!([&[][..], &[0], &[2, 1], &[END], &[3; 9]].map(read), [None; 5]);
    }

    #[test]
    fn next_is_the_lowest_allowed_rung_above() {
        let rungs = all_rungs(5, 4);
        for best in rungs.iter().map(Some).chain([None]) {
            for (round, depth) in (1..=5).flat_map(|round| (1..=4).map(move |depth| (round, depth))) {
                let allowed = |r: &&Rung| Some(*r) > best && r.round() == round && r.rounds().len() <= depth;
                let expected = rungs.iter().find(allowed).copied();
                assert_eq!(
                    Rung::next(best, round, depth),
                    expected,
                    "{best:?}, round {round}, depth {depth}"
                );
            }
        }
    }

    #[test]
    fn a_climb_from_nothing_takes_the_stated_writes() {
        for (round, x, writes) in [(1, 8, 8), (5, 1, 1), (5, 2, 6), (5, 3, 21), (3, 8, 120)] {
            let climb =
                std::iter::successors(Rung::next(None, round, x), |at| Rung::next(Some(at), round, x));
            assert_eq!((climb.count() as u64, most_writes(round, x)), (writes, writes));
        }
    }
}
