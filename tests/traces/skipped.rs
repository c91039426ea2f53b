//! Lines that mark no contact, and wrong lines.

use kset::sim::trace::Reader;
use kset::sim::trace::TraceErrorKind::{Ambiguous, Malformed};

use super::{assert_refused, listed, notes, read, try_read};

#[test]
fn empty_scans_are_skipped_and_counted() {
    let file =
        "# timestamp,user_a,user_b,rssi\n0,7,-1,0\n0,8,9,-70\n300,8,-2,-90\n300,6,-1.0,0\n600,9,7,-61\n";
    assert_eq!(read(file).contacts().names(), ["7", "8", "9"]);
    assert_eq!(listed(&read(file)), "8-9 0..20, 7-9 600..620");
    assert!(notes(file).ends_with("found nobody in the study: 3"), "{}", notes(file));
    assert!(notes("t,a,b\n20,1,2\n40,1,-999\n").contains("`-999` is read as a node"));
}

#[test]
fn missed_calls_are_skipped_and_counted() {
    let file = "timestamp,caller,callee,duration\n5,1,4,-1\n100,1,2,45\n2000,3,2,7\n";
    assert_eq!((read(file).summary().nodes, listed(&read(file)).as_str()), (3, "1-2 0..45, 2-3 1900..1907"));
    assert!(notes(file).ends_with("missed call: 1"), "{}", notes(file));
    assert_refused(file.replace("-1", "-30"), Malformed, Some(2), "ends before it starts");
}

#[test]
fn wrong_lines_are_counted_and_may_be_skipped() {
    let intervals = "1 2 100 200\n2 3 150 300\n1 3 400 450\n1 2 500 600\n2 3 700 800\n1 3 900 1500\n";
    let one =
        "1 CONN 1 2 up\n2 CONN 2 3 up\n3 CONN 1 2 down\n4 CONN 2 3 down\n5 CONN 1 3 up\n6 CONN 1 3 down\n";
    let ion = "a contact +0 +9 1 2 5\n".repeat(6);
    for (good, wrong) in [
        (intervals, ["8 9 300 250", "8 NaN 300 350"]),
        (intervals, ["8 9", "8 9 300 soon"]),
        (intervals, ["8 9 300", "8 9 300 350 400"]),
        (one, ["2 CONN 8 9 sideways", "2 CON 8 9 up"]),
        (&ion, ["a contact +9 +0 8 9 5", "a contact +0 +9 8 9"]),
    ] {
        let file = format!("{}\n{good}{}\n", wrong[0], wrong[1]);
        assert_refused(
            &file,
            Malformed,
            Some(1),
            "2 of 8 lines are wrong: mend them, or pass --skip-bad-lines",
        );
        let trace = try_read(&Reader::new().skip_bad_lines(true), &file).unwrap();
        assert_eq!(trace.contacts(), read(good).contacts(), "{file}");
        let note = "skipped wrong lines: 2 of 8; the first is line 1: ";
        assert!(trace.summary().notes.concat().contains(note), "{:?}", trace.summary().notes);
    }
}

#[test]
fn an_unset_clock_among_unix_times_is_a_wrong_line() {
    for unset in ["0", "-1"] {
        let file = format!("a,b,t\n1,2,1700000000\n8,9,{unset}\n2,3,1700000050\n");
        assert_refused(&file, Malformed, Some(3), "marks a missing value");
        let trace = try_read(&Reader::new().skip_bad_lines(true), file).unwrap();
        assert_eq!(listed(&trace), "1-2 0..20, 2-3 50..70");
    }
}

#[test]
fn many_wrong_lines_cast_doubt_on_the_columns() {
    assert_refused(
        "a,b,start,end\n1,2,0,9\n1,2,50,7\n2,3,90,8\n",
        Malformed,
        Some(3),
        "may not be a,b,start,end",
    );
    for skip in [false, true] {
        let error =
            try_read(&Reader::new().skip_bad_lines(skip), "a,b,start,end\n1,2,50,7\n2,3,90,8\n").unwrap_err();
        assert!(error.to_string().contains("2 of 2") && !error.to_string().contains("--skip"), "{error}");
    }
}

#[test]
fn what_changes_the_meaning_of_other_lines_is_never_skipped() {
    for (file, kind) in [
        ("a contact +0 +9 1 2 5\n@ noon\na contact +0 +9 2 3 5\n", Malformed),
        ("a contact +0 +9 1 2 5\n@+60\na contact +0 +9 2 3 5\n", Malformed),
        ("a,b,t\n1,2,01/02/2029\n1,2,2029-02-03\n", Ambiguous),
    ] {
        let error = try_read(&Reader::new().skip_bad_lines(true), file).unwrap_err();
        assert_eq!((error.kind(), error.line()), (kind, Some(2)), "{error}");
    }
}
