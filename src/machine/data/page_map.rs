//! An ordered map by page, for the tables that every decision passes through.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::page::Page;

/// Removes the entries below `key`.
pub(crate) fn drop_below<K: Ord, V>(map: &mut BTreeMap<K, V>, key: K) {
    while let Some(entry) = map.first_entry().filter(|entry| *entry.key() < key) {
        entry.remove();
    }
}

/// A `BTreeMap` by page that is fast at its upper end.
///
/// Instances mostly rise, so nearly all work is on the highest page. It is kept outside the tree,
/// where it can be found, added and removed without a search.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct PageMap<V> {
    lower: BTreeMap<Page, V>,
    /// `None` only if there is no page at all.
    highest: Option<(Page, V)>,
}

impl<V> Default for PageMap<V> {
    fn default() -> Self {
        Self { lower: BTreeMap::new(), highest: None }
    }
}

impl<V> From<BTreeMap<Page, V>> for PageMap<V> {
    fn from(mut lower: BTreeMap<Page, V>) -> Self {
        Self { highest: lower.pop_last(), lower }
    }
}

impl<V> PageMap<V> {
    pub(crate) fn len(&self) -> usize {
        self.lower.len() + usize::from(self.highest.is_some())
    }

    #[inline]
    pub(crate) fn get(&self, page: Page) -> Option<&V> {
        let (highest, value) = self.highest.as_ref()?;
        if page < *highest { self.lower.get(&page) } else { (page == *highest).then_some(value) }
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, page: Page) -> Option<&mut V> {
        let (highest, value) = self.highest.as_mut()?;
        if page < *highest { self.lower.get_mut(&page) } else { (page == *highest).then_some(value) }
    }

    #[inline]
    pub(crate) fn get_or_insert_with(&mut self, page: Page, new: impl FnOnce() -> V) -> &mut V {
        match self.highest {
            Some((highest, _)) if page < highest => return self.lower.entry(page).or_insert_with(new),
            Some((highest, _)) if page > highest => self.lower.extend(self.highest.take()),
            _ => {}
        }
        &mut self.highest.get_or_insert_with(|| (page, new())).1
    }

    #[inline]
    pub(crate) fn get_or_default(&mut self, page: Page) -> &mut V
    where
        V: Default,
    {
        self.get_or_insert_with(page, V::default)
    }

    pub(crate) fn remove(&mut self, page: Page) {
        match self.highest {
            Some((highest, _)) if page != highest => drop(self.lower.remove(&page)),
            _ if self.lower.is_empty() => self.highest = None,
            _ => self.highest = self.lower.pop_last(),
        }
    }

    pub(crate) fn drop_below(&mut self, page: Page) {
        drop_below(&mut self.lower, page);
        self.highest.take_if(|(highest, _)| *highest < page);
    }

    pub(crate) fn range(&self, pages: RangeInclusive<Page>) -> impl Iterator<Item = (Page, &V)> {
        let highest = self.highest.as_ref().filter(|(page, _)| pages.contains(page));
        self.lower
            .range(pages)
            .map(|(&page, value)| (page, value))
            .chain(highest.map(|(page, value)| (*page, value)))
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Page, &V)> {
        self.range(Page::FIRST..=Page::LAST)
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = (Page, &mut V)> {
        let highest = self.highest.as_mut().map(|(page, value)| (*page, value));
        self.lower.iter_mut().map(|(&page, value)| (page, value)).chain(highest)
    }

    /// The pages up to `last`, for a loop that changes the map.
    pub(crate) fn up_to(&self, last: Page) -> Vec<Page> {
        self.range(Page::FIRST..=last).map(|(page, _)| page).collect()
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    #[test]
    fn it_holds_what_a_plain_tree_would() {
        let numbered = |number| Page::numbered(number).unwrap();
        for seed in 0..50 {
            let mut random = ChaCha8Rng::seed_from_u64(seed);
            let (mut pages, mut tree) = (PageMap::<u32>::default(), BTreeMap::<Page, u32>::new());
            for _ in 0..100 {
                let page = numbered(random.random_range(0..6));
                match random.random_range(0..8) {
                    0 => {
                        pages.drop_below(page);
                        drop_below(&mut tree, page);
                    }
                    1..4 => {
                        pages.remove(page);
                        tree.remove(&page);
                    }
                    _ => {
                        *pages.get_or_default(page) += 1;
                        *tree.entry(page).or_default() += 1;
                    }
                }
                assert_eq!(pages, PageMap::from(tree.clone()), "seed {seed}");
                assert!((0..7).map(numbered).all(|page| pages.get(page) == tree.get(&page)), "seed {seed}");
                assert!(
                    pages
                        .range(numbered(2)..=numbered(4))
                        .eq(tree.range(numbered(2)..=numbered(4)).map(|(&page, n)| (page, n))),
                    "seed {seed}"
                );
            }
        }
    }
}
