//! What each format means.

use std::time::Duration;

use kset::sim::trace::{Columns, Format, Reader, TraceErrorKind};

use super::{assert_refused, listed, notes, read, try_read};

#[track_caller]
fn assert_reads(file: &str, format: Format, contacts: &str) {
    let trace = read(file);
    assert_eq!((trace.summary().format, listed(&trace).as_str()), (format, contacts), "{file}");
}

#[test]
fn samples_end_at_their_time_and_join() {
    let trace = read("160\t31\t8\tDay nurse\tPAT\n180\t8\t31\tPAT\tDay nurse\n260\t8\t100\tPAT\tMED\n");
    assert_eq!(listed(&trace), "8-31 0..40, 8-100 100..120");
    assert_eq!(
        trace.summary().to_string(),
        "SocioPatterns trace (columns t,a,b): 3 nodes, 2 contacts from 3 records, span 120 s; time 0 is the \
         file's 140 s"
    );
}

#[test]
fn intervals_overlap_and_only_instants_are_lengthened() {
    let file = "1 2 100 200 1 0\n2 1 150 260 1 0\n2 3 300 300 1 0\n1 3 400 405 1 0\n";
    assert_reads(file, Format::Intervals, "1-2 0..160, 2-3 200..220, 1-3 300..305");
    let longer = try_read(&Reader::new().min_contact(Duration::from_secs(60)), file).unwrap();
    assert_eq!(listed(&longer), "1-2 0..160, 2-3 200..260, 1-3 300..360");
}

#[test]
fn one_events_may_repeat_tie_and_never_close() {
    let file = "0 CONN 1 2 up\n5 CONN 2 1 up\n7.5 C M1 1 3 900\n10 CONN 1 2 down\n10 CONN 1 2 up\n\
                12.5 CONN 2 1 down\n20 CONN 2 3 up\n20 CONN 2 3 down\n21 CONN 1 4 down\n30 CONN 3 4 up\n\
                90 DE M1 1 3\n";
    assert_reads(file, Format::One, "1-2 0..12.5, 2-3 20..40, 3-4 30..90");
    let notes = read(file).summary().notes.join("\n");
    for told in ["other than CONN: 2", "not up: 1", "until the last event: 1"] {
        assert!(notes.contains(told), "{notes}");
    }
    let backwards: Vec<_> = file.lines().rev().collect();
    assert_eq!(read(backwards.join("\n")).contacts(), read(file).contacts());
}

#[test]
fn a_link_lasts_while_any_of_its_radios_is_up() {
    let file = "0 CONN 1 2 up wifi\n5 CONN 1 2 up bt\n8 CONN 1 2 down bt\n30 CONN 1 2 down wifi\n";
    assert_reads(file, Format::One, "1-2 0..30");
}

#[test]
fn a_stray_down_on_an_unused_radio_changes_nothing() {
    let file = "0 CONN 1 2 up wifi\n0 CONN 1 2 up bt\n20 CONN 1 2 down bt\n1000 CONN 1 2 down wifi\n\
                5 CONN 3 4 up wifi\n50 CONN 3 4 down wifi\n";
    for stray in ["", "9 CONN 3 4 down bt\n", "9 CONN 1 2 down lora\n10 CONN 1 2 down nfc\n"] {
        assert_reads(&format!("{file}{stray}"), Format::One, "1-2 0..1000, 3-4 5..50");
    }
}

#[test]
fn a_sixth_field_that_is_no_radio_is_ignored() {
    let file = "0 CONN 1 2 up 9.5\n30 CONN 1 2 down 10.1\n60 CONN 1 2 up 9.7\n70 CONN 1 2 down 10.4\n";
    assert_reads(file, Format::One, "1-2 0..30, 1-2 60..70");
    assert!(notes(file).contains("sixth field is ignored"));
}

#[test]
fn one_knows_a_host_by_its_address() {
    let file = "0 CONN p1 c2 up\n30 CONN 1 2 down\n40 CONN 3 c2 up\n50 CONN p03 2 down\n";
    assert_reads(file, Format::One, "c2-p1 0..30, 3-c2 40..50");
    assert!(notes(file).contains("`p1` and `1` are one host"));

    let foreign = "0 CONN car1 bus1 up\n30 CONN car1 bus1 down\n";
    assert_refused(foreign, TraceErrorKind::Ambiguous, Some(1), "--columns t,_,a,b,state");
    let as_table = Reader::new().columns("t,_,a,b,state".parse::<Columns>().unwrap());
    assert_eq!(listed(&try_read(&as_table, foreign).unwrap()), "bus1-car1 0..30");
}

#[test]
fn a_table_of_ups_and_downs_is_not_read_as_samples() {
    assert_reads("state,b,a,time\nup,1,2,5\ndown,1,2,70\n", Format::One, "1-2 0..65");
}

#[test]
fn edges_begin_at_their_time() {
    let contacts = "5-8 0..20, 8-9 81..101";
    assert_reads("% sym positive\n% 2 3 3\n9 8 4 1300000100\n5 8 1 1300000019\n", Format::Konect, contacts);
    assert_reads("9 8 -1 1300000100\n5 8 1 1300000019\n", Format::Konect, contacts);
    assert_reads("% sym positive\n9 8 4 100\n5 8 1 19\n", Format::Konect, contacts);
    assert_reads(
        "# Nodes: 3 Edges: 2\n9 8 1300000100\n5 8 1300000019\n7 7 1300000019\n",
        Format::Snap,
        contacts,
    );
    assert_reads("% messages\n9 8 1300000100\n5 8 1300000019\n", Format::Snap, contacts);
}

#[test]
fn ion_contacts_go_one_way() {
    let file = "1 2 ''\ns\n# the plan\nm horizon +0\na contact +0 +90 2 7 12500\na range +0 +90 2 7 1\n\
                a contact +30 +35 7 2 12500 0.9 # back\na contact +0 +90 2 2 12500\na contact +5 +9 7 3 0\n\
                a contact +50 +60 3 2 100\nd contact +50 3 2\nm production 1000000\n";
    assert_reads(file, Format::Ion, "2>7 0..90, 7>2 30..35");
}

#[test]
fn ion_offsets_count_from_the_reference_date() {
    let file = "@ 2030/01/31-23:59:00\na contact +0 +30 1 2 9\n\
                a contact 2030/02/01-00:00:00 2030/02/01-00:01:00 2 1 9\n";
    assert_reads(file, Format::Ion, "1>2 0..30, 2>1 60..120");
}

#[test]
fn an_offset_moves_the_reference_time_of_ion() {
    let plan =
        "a contact +0 +10 1 2 9\n@ +100\n@ +0\na contact +0 +10 2 3 9\n@ +50\na contact +5 +10 3 4 9\n";
    for start in ["", "@ 2030/01/31-23:59:00\n"] {
        assert_reads(&format!("{start}{plan}"), Format::Ion, "1>2 0..10, 2>3 100..110, 3>4 155..160");
    }
    assert_reads(
        "@ +100\na contact +0 +10 1 2 9\n@ 0\na contact +0 +10 2 1 9\n",
        Format::Ion,
        "2>1 0..10, 1>2 100..110",
    );
    assert_reads(
        "a contact +0 +9 1 2 9\na contact +70 +80 1 2 9\n@ +70\nd contact +0 1 2\n",
        Format::Ion,
        "1>2 0..9",
    );
}

#[test]
fn hypothetical_contacts_and_registrations_of_ion_are_no_links() {
    let plan = "a contact -1 -1 1 1 0\na contact +0 +30 1 2 9\na contact 0 +90 2 1 9\na contact +5 0 2 1 9\n\
                d contact 0 1 2\nd contact -1 1 1\nd contact * 8 9\n";
    for start in ["", "@ 2030/01/31-23:59:00\n"] {
        let trace = read(format!("{start}{plan}"));
        assert_eq!((trace.summary().nodes, listed(&trace).as_str()), (2, "1>2 0..30"));
    }
    assert!(notes(plan).contains("bare 0 and not at +0: 2"));
}

#[test]
fn a_combined_host_file_of_ion_holds_other_commands() {
    let file = "## begin ionadmin\n1 1 ''\na contact +1 +60 1 2 9000\n## end ionadmin\n## begin ltpadmin\n1 32\n\
                a span 2 32 32 1400 10000 1 'udplso localhost:1113'\ns 'udplsi localhost:1113'\n\
                ## end ltpadmin\na protocol ltp 1400 100\na plan 2 ltp/2\n";
    assert_reads(file, Format::Ion, "1>2 0..59");
}

#[test]
fn an_opportunistic_contact_links_both_ways() {
    assert_reads("a ocontact +10 +40 1 2 9600 0.3\n", Format::Ion, "1>2 0..30, 2>1 0..30");
}

#[test]
fn hdtn_contacts_go_one_way() {
    let plan = "{\"contacts\": [\n\
        {\"contact\": 0, \"source\": 10, \"dest\": 2, \"startTime\": 5, \"endTime\": 25, \"owlt\": 1},\n\
        {\"source\": \"2\", \"dest\": \"7\", \"startTime\": \"30\", \"endTime\": 42.5}\n]}";
    for file in [
        plan.to_owned(),
        format!("\u{feff}{}", plan.replace('\n', "\r\n")),
        plan.replace('\n', &" ".repeat(20_000)),
    ] {
        assert_reads(&file, Format::Hdtn, "10>2 0..20, 2>7 25..37.5");
    }
    assert_refused(
        plan.replace("42.5", "8"),
        TraceErrorKind::Malformed,
        Some(3),
        "ends before it starts. 1 of 2",
    );
    assert_refused(plan.replace("dest", "to"), TraceErrorKind::Malformed, Some(2), "missing field 'dest'");
}

#[test]
fn headers_name_columns_units_and_row_numbers() {
    for file in [
        ",contact_time,day,id1,id2\n0,20,1,4,5\n1,80,1,5,6\n",
        "\"t\" \"i\" \"j\"\n\"1\" 20 4 5\n\"2\" 80 5 6\n",
        "t i j\n20 4 5 MED\n80 5 6 ADM\n",
        "# FromNodeId\tToNodeId\tTime\n4\t5\t20\n5\t6\t80\n",
        "# Columns: j t i\n4 20 5\n5 80 6\n",
        "id,Source,Target,Time (ms)\n1,4,5,20000\n2,5,6,80000\n",
        "user_a,user_b,time\n,,min\n4,5,1\n5,6,2\n",
        "start_time,end_time,node 1,node 2\n0,20,4,5\n60,80,5,6\n",
        "a,b,start,duration\n4,5,0,20\n5,6,60,20\n",
        "t\ti\tj\tDateTime\n20\t4\t5\t13/06/2030 05:50\n80\t5\t6\t13/06/2030 05:51\n",
        "wann wer wen\n20 4 5\n80 5 6\n",
        "2030-01-31 23:59:30 4 5\n2030-02-01T01:00:30+01:00 5 6\n",
        "2.000000e+01 4.000000e+00 5.000000e+00\n80.0 5.0 6\n",
        "| t | i | j |\n|---|---|---|\n| 20 | 4 | 5 |\n| 80 | 5 | 6 |\n",
        "t,i,j\n20,4,5\n\u{feff}t,i,j\n80,5,6\n",
        "2030 ward contacts\n20 4 5\n80 5 6\n",
        "0,5;4;5\n60,5;5;6\n",
    ] {
        let trace = try_read(&Reader::new(), file).unwrap_or_else(|error| panic!("{file}\n{error}"));
        assert_eq!(listed(&trace), "4-5 0..20, 5-6 60..80", "{file}");
    }
}

#[test]
fn names_are_kept_and_sorted_naturally() {
    let trace = read("20,n10,\"Lee, \"\"Ann\"\"\"\n40,n2,Zoe\u{308}\n60,Zo\u{eb},00:1a:7d\n");
    assert_eq!(trace.contacts().names(), ["00:1a:7d", "Lee, \"Ann\"", "Zo\u{eb}", "n2", "n10"]);
    assert_eq!(read("20 7 8\n40 007 8\n").summary().notes, ["`7` and `007` look alike, but are two nodes"]);
}

#[test]
fn what_may_be_a_slip_is_noted() {
    for (file, note) in
        [("20 1 2\n40 2 3\n60 1 3x\n", "`3x` is read as a node"), ("2.125 a b\n", "decimal point")]
    {
        assert!(read(file).summary().notes.concat().contains(note), "{file}");
    }
    assert_eq!(read("10.0.0.1 10.0.0.2 5\n").contacts().names(), ["10.0.0.1", "10.0.0.2"]);
}
