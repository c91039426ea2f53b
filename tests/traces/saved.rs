//! Every format, saved in every way, gives the contacts of the clean file.

use kset::sim::trace::{Format, Reader};

use super::{gzip, listed, try_read};

const BOTH_WAYS: &str = "3-17 0..20, 17-40 60..80, 3-40 100..120";

/// A format, its column names, a clean file, and its contacts.
const FILES: [(Format, &str, &str, &str); 6] = [
    (Format::SocioPatterns, "t i j Ci Cj", "140 3 17 A B\n200 17 40 B B\n240 3 40 A B\n", BOTH_WAYS),
    (Format::Intervals, "a b first last n", "3 17 907 927 1\n17 40 967 967 1\n40 3 1007 1027 1\n", BOTH_WAYS),
    (Format::Konect, "u v weight t", "3 17 1 1300000019\n17 40 2 1300000079\n3 40 1 1300000119\n", BOTH_WAYS),
    (Format::Snap, "src dst unixts", "3 17 1300000019\n17 40 1300000079\n3 40 1300000119\n", BOTH_WAYS),
    (
        Format::One,
        "time event a b state",
        "2.5 CONN 3 17 up\n22.5 CONN 3 17 down\n62.5 CONN 17 40 up\n82.5 CONN 17 40 down\n\
         102.5 CONN 3 40 up\n122.5 CONN 3 40 down\n",
        BOTH_WAYS,
    ),
    (
        Format::Ion,
        "verb noun start end from to rate",
        "a contact +0 +20 3 17 100\na range +0 +20 3 17 1\na contact +60 +80 40 17 100\n",
        "3>17 0..20, 40>17 60..80",
    ),
];

fn each_line(text: &str, change: impl Fn(&str) -> String) -> String {
    text.lines().map(|line| change(line) + "\n").collect()
}

fn layouts(text: &str) -> Vec<String> {
    let mut all: Vec<_> =
        [" ", "\t", ",", ";", "|", ", ", "   ", " \t"].map(|mark| text.replace(' ', mark)).into();
    all.extend([
        each_line(text, |line| format!("\"{}\"", line.replace(' ', "\",\""))),
        each_line(text, |line| format!("\"{line}\"")),
        each_line(text, |line| format!("  {line}  ")),
        each_line(text, |line| line.replace(' ', ",") + ",") + ",,,\n",
        each_line(text, |line| format!("{line}\n \n# remark")),
        format!("sep=;\n{}", text.replace(' ', ";")),
        format!("Contacts in the east wing\n\n{text}"),
        format!("Exported,2030-01-31\nRows,3\n\n{}", text.replace(' ', ",")),
        format!("```\n{text}\n```\n"),
        text.trim_end().to_owned(),
    ]);
    all
}

fn encodings(text: &str) -> Vec<Vec<u8>> {
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let (head, tail) = text.split_at(text.len() / 2);
    vec![
        text.into(),
        text.replace('\n', "\r").into(),
        text.replacen('\n', "\r\n", 1).into(),
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
        [b"# caf\xe9\n", text.as_bytes()].concat(),
        gzip(utf16(&marked, u16::to_le_bytes)),
        [gzip(head), gzip(tail)].concat(),
    ]
}

#[test]
fn every_way_of_saving_gives_the_same_contacts() {
    for (format, header, clean, contacts) in FILES {
        let backwards = clean.lines().rev().collect::<Vec<_>>().join("\n");
        let texts = [clean.to_owned(), backwards, format!("{header}\n{clean}")];
        for text in texts.iter().flat_map(|text| layouts(text)) {
            for (encoding, bytes) in encodings(&text).iter().enumerate() {
                for reader in [Reader::new(), Reader::new().format(format)] {
                    let found =
                        try_read(&reader, bytes).map(|trace| (trace.summary().format, listed(&trace)));
                    assert_eq!(found, Ok((format, contacts.to_owned())), "encoding {encoding} of\n{text}");
                }
            }
        }
    }
}

#[test]
fn a_header_may_reverse_the_columns_or_follow_an_index() {
    for (_, header, clean, contacts) in FILES.into_iter().filter(|file| file.0 != Format::Ion) {
        let reversed =
            each_line(&format!("{header}\n{clean}"), |line| line.rsplit(' ').collect::<Vec<_>>().join(","));
        let rows: String = clean.lines().enumerate().map(|(row, line)| format!("{row} {line}\n")).collect();
        for file in [reversed, format!(" {header}\n{rows}").replace(' ', ",")] {
            let found = try_read(&Reader::new(), &file).map(|trace| listed(&trace));
            assert_eq!(found.as_deref(), Ok(contacts), "{file}");
        }
    }
}

#[test]
fn a_quoted_cell_may_span_lines() {
    let file = "t,a,b,note\n20,1,2,\"said, twice:\n40,7,8,\"\"no\"\"\n\n# end\"\n60,2,3,5\" disk\n100,1,3,7\" disk\n";
    for file in [file.to_owned(), file.replace('\n', "\r\n")] {
        let found = try_read(&Reader::new(), &file).map(|trace| listed(&trace));
        assert_eq!(found.as_deref(), Ok("1-2 0..20, 2-3 40..60, 1-3 80..100"));
    }
}

#[test]
fn names_may_stand_for_ids() {
    let rename = |word: &str| {
        match word {
            "3" => "ann",
            "17" => "bob",
            "40" => "cy",
            word => word,
        }
        .to_owned()
    };
    for (format, _, clean, contacts) in FILES {
        let file = each_line(clean, |line| line.split(' ').map(rename).collect::<Vec<_>>().join(" "));
        let trace = try_read(&Reader::new(), &file).unwrap();
        let numbered = listed(&trace).replace("ann", "3").replace("bob", "17").replace("cy", "40");
        assert_eq!((trace.summary().format, numbered.as_str()), (format, contacts));
    }
}
