//! Files that must be refused, and the settings that then read them.

use std::time::Duration;

use kset::sim::trace::TraceErrorKind::{Ambiguous, Malformed, Unreadable};
use kset::sim::trace::{Columns, DateOrder, Encoding, Format, Reader, TimeUnit};

use super::{assert_refused, gzip, listed, try_read};

#[test]
fn an_ambiguous_file_names_the_flag_that_settles_it() {
    for (file, line, flag, value, contacts) in [
        ("1 2 3\n2 3 4\n", 1, "--format", "snap", "1-2 0..20, 2-3 1..21"),
        ("1 2 3\n2 3 4\n", 1, "--format", "sociopatterns", "2-3 0..20, 3-4 1..21"),
        ("a b 3 50\nb c 4 70\n", 1, "--format", "konect", "a-b 0..20, b-c 20..40"),
        ("a b 3 50\nb c 4 70\n", 1, "--format", "intervals", "a-b 0..47, b-c 1..67"),
        ("% sym posweighted\n1 2 7\n2 1 9\n", 2, "--format", "snap", "1-2 0..22"),
        ("a b 1\nb c 1\n", 1, "--format", "snap", "a-b 0..20, b-c 0..20"),
        ("a b 900 5\nb c 950 7\n", 1, "--columns", "a,b,start,duration", "a-b 0..5, b-c 50..57"),
        ("0 1300000020 4 5\n1 1300000040 4 5\n2 1300000060 4 5\n", 1, "--columns", "_,t,a,b", "4-5 0..60"),
        ("a 20 b\nb 40 c\n", 1, "--columns", "a,t,b", "a-b 0..20, b-c 20..40"),
        ("% bip unweighted\n1 2 1 1300000020\n", 1, "--columns", "a,b,_,t", "1-2 0..20"),
        ("20 a b\n40 a b\n60 a b Lee\n", 3, "--columns", "t,a,b", "a-b 0..60"),
        ("a b 1300000020000\na b 1300000020500\n", 1, "--time-unit", "ms", "a-b 0..20.5"),
        ("1,250;a;b\n2,500;a;b\n", 1, "--time-unit", "s", "a-b 0..21.25"),
        ("980;a;b\n1.000;a;b\n", 2, "--time-unit", "s", "a-b 0..20, a-b 979..999"),
        ("1.000;a;b\n1.020;a;b\n", 1, "--time-unit", "s", "a-b 0..20.02"),
        ("12.5\ta\tb\n1,040\ta\tb\n", 2, "--time-unit", "s", "a-b 0..31.46"),
        ("12,5;a;b\n1.041;a;b\n", 2, "--time-unit", "s", "a-b 0..31.459"),
        ("source,target,weight\na,b,30\nb,c,45\n", 2, "--columns", "a,b,t", "a-b 0..20, b-c 15..35"),
        ("# src dst weight\na b 30\nb c 45\n", 2, "--columns", "a,b,t", "a-b 0..20, b-c 15..35"),
        ("a b 1\na b 2\na b 2\na b 1\n", 1, "--format", "snap", "a-b 0..21"),
        ("a b 3 1/2/2030\na b 4 2/2/2030\n", 1, "--date-order", "dmy", "a-b 0..20, a-b 86400..86420"),
        ("1.3E+09,a,b\n", 1, "--time-unit", "s", "a-b 0..20"),
    ] {
        assert_refused(file, Ambiguous, Some(line), flag);
        let reader = match flag {
            "--format" => Reader::new().format(value.parse::<Format>().unwrap()),
            "--columns" => Reader::new().columns(value.parse::<Columns>().unwrap()),
            "--date-order" => Reader::new().date_order(value.parse::<DateOrder>().unwrap()),
            _ => Reader::new().time_unit(value.parse::<TimeUnit>().unwrap()),
        };
        assert_eq!(try_read(&reader, file).map(|trace| listed(&trace)).as_deref(), Ok(contacts), "{file}");
    }
}

#[test]
fn a_code_page_must_be_named() {
    let file = b"20 ann bob\n40 ann Zo\xeb\n";
    assert_refused(file, Unreadable, Some(2), "--encoding");
    let trace = try_read(&Reader::new().encoding("cp1252".parse::<Encoding>().unwrap()), file).unwrap();
    assert_eq!(trace.contacts().names(), ["Zo\u{eb}", "ann", "bob"]);
}

#[test]
fn a_wrong_line_is_named_wherever_it_stands() {
    let table = ["20,1,2", "40,2,3", "60,1,3", "80,1,2"];
    let intervals = ["1 2 100 200", "2 3 150 300", "1 3 400 400", "1 2 500 600"];
    let one = ["1 CONN 1 2 up", "2 CONN 2 3 up", "3 CONN 1 2 down", "4 CONN 2 3 down"];
    let ion = ["a contact +0 +9 1 2 5"; 4];
    for (good, wrong, words) in [
        (table, "n/a,1,2", "`n/a` is not a time"),
        (table, "#N/A,1,2", "`#N/A` is not a time"),
        (table, "inf,1,2", "`inf` is not a time"),
        (table, ",1,2", "an empty field"),
        (table, "100,,2", "field is empty"),
        (table, "100,NaN,2", "missing value"),
        (table, "100,1,\x1b[31m2", "`\\u{1b}[31m2` has a control character"),
        (table, "100,1,\"2", "not closed"),
        (["20 a b"; 4], "40 a", "`40 a`"),
        (["20,a,b"; 4], "40,\"a", "`40,\"a`"),
        (table, "100,1", "`100,1`"),
        (intervals, "1 2 300 250", "ends before it starts"),
        (intervals, "1 2 300 soon", "`soon` is not a time"),
        (intervals, "1 2 300", "expected 4 fields"),
        (one, "2 CONN 1 2 sideways", "`up` or `down`"),
        (one, "2 CON 1 2 up", "expected `time CONN"),
        (one, "two CONN 1 2 up", "`two` is not a time"),
        (ion, "a contact +0 +9 1 2", "from to rate"),
        (ion, "a contcat +0 +9 1 2 5", "from to rate"),
        (ion, "a contact +9 +0 1 2 5", "ends before it starts"),
    ] {
        for place in [0, 2, 4] {
            let mut lines = good.to_vec();
            lines.insert(place, wrong);
            assert_refused(lines.join("\r\n"), Malformed, Some(place + 1), words);
        }
    }
}

#[test]
fn a_missing_field_does_not_move_the_others() {
    assert_refused("20 1 2 A B\n40 2 3 B B\n60 3 A B\n80 1 3 A B\n", Ambiguous, Some(3), "4 fields");
}

#[test]
fn what_is_no_trace_is_called_what_it_is() {
    assert_refused("01/02/2030,9:30,4,5\n01/02/2030,9:31,5,6\n", Ambiguous, Some(1), "dates or times of day");
    assert_refused("20s 4 5\n40s 5 6\n", Ambiguous, Some(1), "no known format");
    assert_refused("a;b;3;1.300.000.019\nb;c;5;1.300.000.050\n", Ambiguous, Some(1), "a b weight t");
    assert_refused("", Malformed, None, "empty");
    assert_refused("t,i,j\n", Malformed, Some(1), "a header but no contacts");
    assert_refused("1 2\n2 3\n", Malformed, Some(2), "two nodes and a time");
    assert_refused("<html>\n<p>Not found</p>\n", Malformed, Some(2), "no contacts found");
    assert_refused("a range +0 +9 1 2 1\n", Malformed, None, "read as ION, it has no contacts");
    assert_refused("5 C M1 1 2 900\n", Malformed, None, "read as ONE, it has no contacts");
    assert_refused(b"PK\x03\x04....", Unreadable, None, "zip archive");
    assert_refused([1; 100], Unreadable, None, "not text");
    let packed = gzip("20 1 2\n40 2 3\n");
    assert_refused(&packed[..packed.len() - 5], Unreadable, None, "cut short");
    let mixed = "a contact +0 +9 1 2 5\na contact 2030/01/01-00:00:00 2030/01/01-00:01:00 1 2 5\n";
    assert_refused(mixed, Ambiguous, Some(2), "`@ yyyy");
}

#[test]
fn wrong_settings_are_refused() {
    let missing = Reader::new().read("no/such/trace.dat").unwrap_err().to_string();
    assert!(missing.starts_with("no/such/trace.dat: cannot be opened"), "{missing}");
    for list in ["a,b", "a,a,b,t", "a,b,t,end,duration", "a,b,when"] {
        assert_eq!(list.parse::<Columns>().unwrap_err().setting(), "columns");
    }
    let headed = "a,b,start,end\n1,2,3,4\n";
    assert_eq!(try_read(&Reader::new().format(Format::Snap), headed).unwrap_err().kind(), Malformed);
    assert_eq!(try_read(&Reader::new().min_contact(Duration::ZERO), headed).unwrap_err().kind(), Malformed);
}

#[test]
fn a_header_whose_last_column_has_no_values_is_not_taken_for_a_title() {
    for rows in ["x,y,10.5\ny,z,30.5\n", "x,y,10.5,\ny,z,30.5,\n"] {
        assert_refused(
            format!("a,b,start,end\n{rows}"),
            Malformed,
            Some(2),
            "4 fields that the header names",
        );
    }
}
