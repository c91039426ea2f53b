//! Seeded files: detection never picks a wrong reading, and damage never causes a panic.

use kset::sim::trace::{Format, Reader, TraceErrorKind};
use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

use super::try_read;

/// A table with no header, and with ids and times from ranges that may overlap.
fn table(rng: &mut ChaCha8Rng, format: Format) -> String {
    let nodes = rng.random_range(4..80_u64);
    let (first_id, id_step) = *[(0, 1), (1, 1), (1100, 7), (10, 10), (100, 100)].choose(rng).unwrap();
    let origin = *[0, 0, 28_800, 1_300_000_000].choose(rng).unwrap();
    let span = *[60, 1_000, 300_000].choose(rng).unwrap();
    let step = if format == Format::SocioPatterns { *[20, 20, 1].choose(rng).unwrap() } else { 1 };
    let heaviest = *[1, 5].choose(rng).unwrap();
    let extras = *["", " 1 0"].choose(rng).unwrap();
    let line = |rng: &mut ChaCha8Rng| {
        let a = rng.random_range(0..nodes);
        let b = (a + rng.random_range(1..nodes)) % nodes;
        let (a, b) = (first_id + a.min(b) * id_step, first_id + a.max(b) * id_step);
        let t = origin + rng.random_range(0..span) / step * step;
        match format {
            Format::SocioPatterns => format!("{t} {a} {b}{extras}\n"),
            Format::Snap => format!("{a} {b} {t}\n"),
            Format::Konect => format!("{a} {b} {} {t}\n", rng.random_range(1..=heaviest)),
            _ => format!("{a} {b} {t} {}{extras}\n", t + rng.random_range(0..2) * rng.random_range(0..200)),
        }
    };
    (0..rng.random_range(20..300)).map(|_| line(rng)).collect()
}

#[test]
fn detection_is_right_or_asks() {
    const FILES: u64 = 4_000;
    let mut asked = 0;
    for seed in 0..FILES {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let format =
            *[Format::SocioPatterns, Format::Snap, Format::Konect, Format::Intervals].choose(rng).unwrap();
        let file = table(rng, format);
        match try_read(&Reader::new(), &file) {
            Ok(trace) => assert_eq!(trace.summary().format, format, "seed {seed}\n{file}"),
            Err(error) => {
                assert_eq!(error.kind(), TraceErrorKind::Ambiguous, "seed {seed}: {error}");
                asked += 1;
            }
        }
    }
    println!("asked about {asked} of {FILES} files");
    assert!(asked < FILES / 4, "asked about {asked} of {FILES} files");
}

#[test]
fn damaged_files_give_sound_contacts_or_a_printable_error() {
    let files = [
        "t,i,j\n20,\"a b\",c\n40,c,d\n",
        "1 2 100 200\n2 3 150 150\n",
        "2030-01-31 23:59:30 4 5\n2030-02-01T01:00:30+01:00 5 6\n",
        "date,start,end,a,b\n13/03/29,9:00 PM,21:30:05,x,y\n14-Mar-2029,1:00,2:00,y,z\n",
        "11/23/2029 9:05:00 PM +0100 p1 2\n20291123T210500Z 2 3\n",
        "20 1 7.5 31\n20 2 16 4.5\n40 1 9 28\n40 2 11 6\n",
        "{\"contacts\": [{\"source\": 1, \"dest\": 2, \"startTime\": 0, \"endTime\": 9}]}",
        "@ +9\n@ +9\na ocontact +0 +9 1 2 5\n",
        "1 CONN 1 2 up\n2.5 CONN 1 2 down\n",
        "@ 2030/01/31-23:59:00\na contact +0 +9 1 2 5\nd contact * 2 1\n",
    ];
    let pieces = [
        " ",
        "\t",
        ",",
        ";",
        "\"",
        "'",
        "\n",
        "#",
        ":",
        "/",
        "-",
        "+",
        ".",
        "é",
        "\u{a0}",
        "\0",
        "9e300",
        "99999999999",
    ];
    for seed in 0..20_000 {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let mut file = files.choose(rng).unwrap().as_bytes().to_vec();
        for _ in 0..rng.random_range(1..4) {
            let at = rng.random_range(0..file.len());
            file.splice(at..at + rng.random_range(0..2), pieces.choose(rng).unwrap().bytes());
        }
        let reader = Reader::new().skip_bad_lines(rng.random());
        let result = std::panic::catch_unwind(|| try_read(&reader, &file));
        match result.unwrap_or_else(|_| panic!("seed {seed}")) {
            Ok(trace) => assert!(trace.contacts().contacts().iter().all(|c| c.start < c.end), "seed {seed}"),
            Err(error) => assert!(!error.to_string().contains(char::is_control), "seed {seed}: {error}"),
        }
    }
}
