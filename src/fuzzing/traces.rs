//! Any bytes as a contact trace, under any settings of the reader.
//!
//! The result is a printable error or contacts that are as [`Trace::contacts`] says. It is the same
//! however the file was packed or encoded, and contacts that are written out read back the same.

use std::collections::BTreeMap;
use std::io::Write;
use std::time::Duration;

use flate2::Compression;
use flate2::write::GzEncoder;

use crate::sim::trace::{Format, MAX_NAME_LEN, MAX_SPAN, Reader, Trace, TraceError};

/// An input begins with one byte for each setting, and one that chooses a second reading.
const SETTINGS: usize = 9;

/// Returns whether the file was read.
pub fn check(input: &[u8]) -> bool {
    let Some((&[settings @ .., again], file)) = input.split_first_chunk::<SETTINGS>() else { return false };
    let reader = reader(settings);
    let result = reader.read_from("trace", file);
    match &result {
        Ok(trace) => check_trace(trace),
        Err(error) => check_error(error, file),
    }
    // These take longer than the reading itself, so few inputs ask for them.
    match (again, &result, str::from_utf8(file)) {
        (b'z', ..) if !file.starts_with(GZIP) => {
            assert_eq!(reader.read_from("trace", &gzip(file)[..]), result)
        }
        (b'w', Ok(trace), Ok(text)) if text.is_ascii() && !text.contains('\0') && settings[3] == 0 => {
            let wide = "\u{feff}".encode_utf16().chain(text.encode_utf16()).flat_map(u16::to_be_bytes);
            assert_eq!(reader.read_from("trace", &wide.collect::<Vec<_>>()[..]).as_ref(), Ok(trace));
        }
        (b'r', Ok(trace), _) => check_round_trip(trace),
        _ => {}
    }
    result.is_ok()
}

fn reader([format, columns, unit, encoding, order, length, skips, rates]: [u8; SETTINGS - 1]) -> Reader {
    /// The choice of this number, from 1. Any other leaves the setting to the file.
    fn choose<T: std::str::FromStr>(number: u8, choices: &[&str]) -> Option<T> {
        choices.get(usize::from(number).checked_sub(1)?)?.parse().ok()
    }
    Reader::new()
        .format(choose(format, &["sociopatterns", "intervals", "one", "konect", "snap", "ion", "hdtn"]))
        .columns(choose(columns, &["t,a,b", "a,b,start,end", "_,b,t,a,duration", "t,_,a,b,state"]))
        .time_unit(choose(unit, &["ns", "us", "ms", "s", "min", "h", "d", "week"]))
        .encoding(choose(encoding, &["windows-1252", "shift_jis", "gbk", "utf-16le"]))
        .date_order(choose(order, &["dmy", "mdy", "ymd"]))
        .min_contact(
            [None, Some(Duration::from_micros(1)), Some(MAX_SPAN)]
                .get(usize::from(length))
                .copied()
                .flatten(),
        )
        .skip_bad_lines(skips == 1)
        .rates(rates == 1)
}

fn check_trace(trace: &Trace) {
    let (summary, names, contacts) = (trace.summary(), trace.contacts().names(), trace.contacts().contacts());
    assert_eq!((summary.nodes, summary.contacts), (names.len(), contacts.len()));
    assert!(summary.contacts <= summary.records && summary.span <= MAX_SPAN);
    assert_eq!((contacts[0].start, trace.contacts().span()), (Duration::ZERO, summary.span));
    assert!(names.iter().all(|name| (1..=MAX_NAME_LEN).contains(&name.len())), "{names:?}");
    assert!(names.array_windows().all(|[one, next]| one != next), "{names:?}");
    summary.notes.iter().chain(names).for_each(|text| assert_printable(text));
    let mut ends = BTreeMap::new();
    for contact in contacts {
        let earlier_end = ends.insert((contact.from, contact.to, contact.rate), contact.end);
        assert!(earlier_end < Some(contact.start) && contact.start < contact.end, "{contact:?}");
    }
}

fn check_error(error: &TraceError, file: &[u8]) {
    assert_printable(&error.to_string());
    if let Some(line) = error.line().filter(|_| !file.starts_with(GZIP)) {
        let line_ends = file.iter().filter(|&&byte| byte == b'\n' || byte == b'\r').count();
        assert!((1..=line_ends + 1).contains(&line), "{error}");
    }
}

fn assert_printable(text: &str) {
    assert!(!text.contains(char::is_control), "{text:?}");
}

fn check_round_trip(trace: &Trace) {
    let contacts = trace.contacts().contacts();
    if contacts[0].directed {
        return;
    }
    let rows = contacts.iter().map(|contact| {
        format!("{} {} {} {}\n", contact.from, contact.to, contact.start.as_micros(), contact.end.as_micros())
    });
    let reader = Reader::new().format(Format::Intervals).time_unit("us".parse().ok());
    let copy = reader.read_from("copy", rows.collect::<String>().as_bytes()).unwrap().into_contacts();
    let place = |node: usize| copy.names()[node].parse().unwrap();
    let read = copy.contacts().iter().map(|copy| (place(copy.from), place(copy.to), copy.start, copy.end));
    assert!(read.eq(contacts.iter().map(|contact| (contact.from, contact.to, contact.start, contact.end))));
}

const GZIP: &[u8] = b"\x1f\x8b";

fn gzip(file: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::none());
    encoder.write_all(file).unwrap();
    encoder.finish().unwrap()
}

/// A file in each format and notation, with each second reading.
pub(super) fn seeds() -> Vec<Vec<u8>> {
    let files = [
        "160\t31\t8\tDay nurse\tPAT\n180\t8\t31\tPAT\tDay nurse\n260\t8\t100\tPAT\tMED\n",
        "1 2 100 200 1 0\n2 1 150 260 1 0\n2 3 300 300 1 0\n1 3 400 405 1 0\n",
        "0 CONN p1 c2 up wifi\n7.5 C M1 1 3 900\n30 CONN 1 2 down wifi\n40 CONN 3 c2 up bt\n50 DE M1 1 3\n",
        "% sym positive\n% 2 3 3\n9 8 4 1300000100\n5 8 1 1300000019\n",
        "# Nodes: 3 Edges: 2\n9 8 1300000100\n5 8 1300000019\n",
        "m horizon +0\na contact +0 +90 2 7 12500\na range +0 +90 2 7 1\nd contact +50 3 2\n",
        "@ 2030/01/31-00:00:00\na contact 2030/01/31-00:01:00 +900 2 7 100 0.9\n",
        r#"{"contacts":[{"source":1,"dest":2,"startTime":0,"endTime":20,"rateBitsPerSec":1000}]}"#,
        "t,i,j\r\n20,\"a b\",c\r\n40,c,d\r\n",
        "state;b;a;time (ms)\nup;1;2;5\ndown;1;2;70\n",
        "source,target,start,duration\nann,bob,1.5e3,30\nbob,cy,2000,0:01:30\n",
        "2030-01-31T23:59:30Z 4 5\n2030-02-01T01:00:30+01:00 5 6\n",
        "date,start,end,a,b\n13/03/2029,9:00 PM,21:30:05,x,y\n14/03/2029,1:00,2:00,y,z\n",
    ];
    let seed = |file: &[u8], again| [&[0; SETTINGS - 1][..], &[again], file].concat();
    let plain = files.iter().flat_map(|file| [0, b'z', b'w', b'r'].map(|again| seed(file.as_bytes(), again)));
    plain.chain([seed(&gzip(files[0].as_bytes()), 0)]).collect()
}
