//! State of release 0.1.

use std::io::ErrorKind;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use redb::{Database, ReadableDatabase, ReadableTable};

use super::{SMALL, after, load, put, version_1};
use crate::storage::Entries;
use crate::storage::disk::directory::{DATABASE, Directory, LOG, SEAL};
use crate::storage::disk::migration::ENTRIES;
use crate::storage::disk::seal::{Seal, Stamp};
use crate::storage::disk::simulated::{Disk, Image};
use crate::storage::disk::state::State;

fn stamp(image: &Image) -> Stamp {
    Seal::lock(Disk::holding(image).open_or_create(SEAL).unwrap()).unwrap().read().unwrap().unwrap()
}

fn with_stamp(mut image: Image, stamp: Stamp) -> Image {
    let mut seal = stamp.encode();
    seal.resize(image[SEAL].len(), 0);
    image.insert(SEAL.to_owned(), seal);
    image
}

/// Opens the sample with redb alone, and returns the directory that `work` leaves.
fn with_database(work: impl FnOnce(&Database)) -> Image {
    let (mut image, file) = (version_1(), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&file, &image[DATABASE]).unwrap();
    work(&Database::open(&file).unwrap());
    image.insert(DATABASE.to_owned(), std::fs::read(&file).unwrap());
    image
}

/// Release 0.1 needs both of its files, and then goes by the later slot of the seal.
pub(super) fn check_view_of_release_0_1(image: &Image) -> Result<(), String> {
    let database = image.get(DATABASE).ok_or("it would find no state")?;
    let is_its_own = || *database == version_1()[DATABASE] && stamp(image) == stamp(&version_1());
    if stamp(image).format == 2 || is_its_own() { Ok(()) } else { Err("it would open a stale state".into()) }
}

#[test]
fn every_entry_and_the_count_of_commits_carry_over() {
    let mut expected = Entries::new();
    let closed = with_database(|database| {
        for entry in database.begin_read().unwrap().open_table(ENTRIES).unwrap().iter().unwrap() {
            let (key, value) = entry.unwrap();
            expected.push((key.value().to_vec(), value.value().to_vec()));
        }
    });
    assert!(expected.len() > 5);
    for image in [version_1(), closed] {
        let disk = Disk::holding(&image);
        assert_eq!(State::open(disk.clone(), SMALL).unwrap().load().unwrap(), expected);
        let migrated = stamp(&disk.image());
        assert!(migrated.format == 2 && migrated.commits >= stamp(&image).commits);
        assert!(disk.image()[DATABASE].is_empty());
    }
}

#[test]
fn a_log_left_by_an_interrupted_migration_does_not_count() {
    let other = Disk::holding(&version_1());
    State::open(other.clone(), SMALL).unwrap().commit(&[put(0xfe, 1)]).unwrap();
    let mut image = version_1();
    image.insert(LOG.to_owned(), other.image()[LOG].clone());
    assert_eq!(load(&image).unwrap(), load(&version_1()).unwrap());
}

#[test]
fn a_refused_creation_does_not_migrate() {
    let disk = Disk::holding(&version_1());
    assert_eq!(State::create(disk.clone(), SMALL).err().unwrap().kind(), ErrorKind::AlreadyExists);
    assert!(disk.image() == version_1());
}

#[test]
fn an_old_seal_does_not_undo_the_migration() {
    let disk = Disk::holding(&version_1());
    State::open(disk.clone(), SMALL).unwrap().commit(&[put(0xfe, 1)]).unwrap();
    let mut image = disk.image();
    image.insert(SEAL.to_owned(), version_1()[SEAL].clone());
    assert_eq!(load(&image).unwrap_err().kind(), ErrorKind::InvalidData);

    // An old database, put back beside the new seal, is not read.
    let mut image = disk.image();
    image.insert(DATABASE.to_owned(), version_1()[DATABASE].clone());
    assert_eq!(load(&image).unwrap(), after(&load(&version_1()).unwrap(), &[put(0xfe, 1)]));
}

#[test]
fn a_database_that_is_behind_or_changed_is_refused_and_left_alone() {
    let changed = with_database(|database| {
        let transaction = database.begin_write().unwrap();
        transaction.open_table(ENTRIES).unwrap().insert(&[1][..], &[3][..]).unwrap();
        transaction.commit().unwrap();
    });
    let behind = with_stamp(version_1(), Stamp { format: 1, commits: 1 << 20 });
    for (image, cause) in [(changed, "fail their checksum"), (behind, "of the 1048576 commits")] {
        let disk = Disk::holding(&image);
        let error = State::open(disk.clone(), SMALL).err().unwrap();
        assert!(error.to_string().contains(cause), "{error}");
        assert!(disk.image() == image);
    }
}

#[test]
fn a_damaged_database_is_migrated_whole_or_refused() {
    let seed = 1;
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let whole = load(&version_1()).unwrap();
    let mut refused = 0;
    for round in 0..200 {
        let mut image = version_1();
        let file = image.get_mut(DATABASE).unwrap();
        let place = random.random_range(0..file.len());
        match round % 4 {
            0 => file.truncate(place),
            1 => file[place % 320] ^= 1 << random.random_range(0..8),
            _ => file[place / 4096 * 4096..][..64].fill_with(|| random.random()),
        }
        match load(&image) {
            Ok(entries) => assert!(entries == whole, "seed {seed}, round {round}"),
            Err(error) => {
                assert_eq!(error.kind(), ErrorKind::InvalidData, "seed {seed}, round {round}: {error}");
                refused += 1;
            }
        }
    }
    assert!((20..180).contains(&refused), "{refused} were refused");
}

#[test]
fn a_later_format_is_named_and_not_called_damage() {
    let error = load(&with_stamp(version_1(), Stamp { format: 3, commits: 0 })).unwrap_err();
    assert!(error.kind() == ErrorKind::Unsupported && error.to_string().contains("format 3"), "{error}");
}
