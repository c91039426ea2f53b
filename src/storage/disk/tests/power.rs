//! Every state in which a power cut can leave a directory.
//!
//! Each change that was not flushed has a fate of its own, so changes also land out of order. A write
//! is lost, whole, done in its first or its second half, or leaves noise in the bytes that it was to
//! change. A new length or a change of names is done or undone.

use std::collections::{BTreeMap, BTreeSet};

use crate::storage::disk::simulated::{FileChange, Image, Inode, NameChange, Operation};

/// What is on the medium for certain, and what may be.
#[derive(Default)]
pub(super) struct Medium {
    names: BTreeMap<String, Inode>,
    unflushed_names: Vec<NameChange>,
    files: BTreeMap<Inode, StoredFile>,
}

#[derive(Default)]
struct StoredFile {
    flushed: Vec<u8>,
    unflushed: Vec<FileChange>,
}

impl Medium {
    pub(super) fn holding(image: &Image) -> Self {
        let stored = |bytes: &Vec<u8>| StoredFile { flushed: bytes.clone(), unflushed: Vec::new() };
        Self {
            names: image.keys().cloned().zip(0..).collect(),
            unflushed_names: Vec::new(),
            files: (0..).zip(image.values().map(stored)).collect(),
        }
    }

    pub(super) fn follow(&mut self, operation: &Operation) {
        match operation {
            Operation::ChangeFile(inode, change) => self.file(*inode).unflushed.push(change.clone()),
            Operation::ChangeName(change) => self.unflushed_names.push(change.clone()),
            Operation::FlushFile(inode, _) => {
                let file = self.file(*inode);
                file.unflushed.drain(..).for_each(|change| change.apply(&mut file.flushed));
            }
            Operation::FailToFlushFile(inode) => self.file(*inode).unflushed.clear(),
            Operation::FlushDirectory => {
                self.unflushed_names.drain(..).for_each(|change| change.apply(&mut self.names));
            }
        }
    }

    fn file(&mut self, inode: Inode) -> &mut StoredFile {
        self.files.entry(inode).or_default()
    }

    /// All that the directory may hold if the power is cut now.
    pub(super) fn after_a_cut(&self) -> impl Iterator<Item = Image> {
        let mut listings = BTreeSet::from([self.names.clone()]);
        for change in &self.unflushed_names {
            for mut names in listings.clone() {
                change.apply(&mut names);
                listings.insert(names);
            }
        }
        listings.into_iter().flat_map(|names| self.images_with(names))
    }

    /// Each combination of the contents that these files may have.
    fn images_with(&self, names: BTreeMap<String, Inode>) -> impl Iterator<Item = Image> + use<> {
        let contents = |inode| self.files.get(&inode).map_or(vec![Vec::new()], StoredFile::after_a_cut);
        let files: Vec<_> = names.into_iter().map(|(name, inode)| (name, contents(inode))).collect();
        let combinations = files.iter().map(|(_, contents)| contents.len()).product();
        (0..combinations).map(move |mut choice: usize| {
            let mut image = Image::new();
            for (name, contents) in &files {
                image.insert(name.clone(), contents[choice % contents.len()].clone());
                choice /= contents.len();
            }
            image
        })
    }
}

impl StoredFile {
    fn after_a_cut(&self) -> Vec<Vec<u8>> {
        let mut contents = BTreeSet::from([self.flushed.clone()]);
        for change in &self.unflushed {
            for before in contents.clone() {
                for part in parts_that_may_land(change, &before) {
                    let mut content = before.clone();
                    part.apply(&mut content);
                    contents.insert(content);
                }
            }
        }
        contents.into_iter().collect()
    }
}

fn parts_that_may_land(change: &FileChange, file: &[u8]) -> Vec<FileChange> {
    let &FileChange::Write { offset, ref bytes } = change else { return vec![change.clone()] };
    let (first, second) = bytes.split_at(bytes.len() / 2);
    let noise = |(&byte, place): (&u8, usize)| if file.get(place) == Some(&byte) { byte } else { 0xa5 };
    vec![
        change.clone(),
        FileChange::Write { offset, bytes: first.to_vec() },
        FileChange::Write { offset: offset + first.len(), bytes: second.to_vec() },
        FileChange::Write { offset, bytes: bytes.iter().zip(offset..).map(noise).collect() },
    ]
}
