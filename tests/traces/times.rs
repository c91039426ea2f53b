//! Dates, and times that are not seconds.

use kset::sim::trace::TraceErrorKind::{Ambiguous, Malformed};
use kset::sim::trace::{DateOrder, Reader, TimeUnit};

use super::{assert_refused, listed, notes, read, try_read};

/// 2029-11-23 21:05:00 UTC.
const EVENING: i64 = 1_890_162_300;

fn in_unit(unit: &str) -> Reader {
    Reader::new().time_unit(unit.parse::<TimeUnit>().unwrap())
}

#[track_caller]
fn origin(reader: &Reader, file: &str) -> i64 {
    try_read(reader, file).unwrap_or_else(|error| panic!("{file}\n{error}")).summary().origin_micros
        / 1_000_000
}

#[test]
fn each_spelling_of_a_date_names_the_same_moment() {
    let in_any_table = [
        "2029-11-23T21:05:00Z",
        "2029-11-23 21:05",
        "2029/11/23-21:05:00",
        "2029.11.23 21:05:00.000",
        "2029-11-23 21:05:00 UTC",
        "2029-11-23 22:05:00+01",
        "2029-11-23 15:35:00 -0530",
        "2029-11-24T06:05:00+09:00",
        "20291123T210500Z",
        "20291123210500",
        "23/11/2029 21:05",
        "23.11.2029 21:05:00",
        "23-11-2029 21:05:00",
        "11/23/2029 9:05:00 PM",
        "11/23/29 9:05pm",
        "23-Nov-29 21:05",
    ];
    let with_spaces = [
        "23 November 2029 21:05",
        "Nov 23, 2029, 9:05\u{202f}PM",
        "Fri, 23 Nov 2029 21:05:00 GMT",
        "Fri Nov 23 21:05:00 2029",
        "2029-11-23 21:05:00,000",
    ];
    for date in in_any_table {
        for file in
            [format!("a,b,time\nann,bo,{date}\n"), format!("ann bo {date}\n"), format!("ann bo {date} x\n")]
        {
            assert_eq!(origin(&Reader::new(), &file), EVENING, "{file}");
        }
    }
    for date in with_spaces {
        assert_eq!(origin(&Reader::new(), &format!("a,b,time\nann,bo,\"{date}\"\n")), EVENING, "{date}");
    }
}

#[test]
fn twelve_in_the_morning_is_midnight() {
    let file = "a,b,start,end\nann,bo,11/23/2029 12:00 AM,11/23/2029 12:00 PM\n";
    assert_eq!(listed(&read(file)), "ann-bo 0..43200");
}

#[test]
fn one_day_over_twelve_settles_the_order_for_the_whole_file() {
    for (file, order) in [
        ("a;b;t\nann;bo;11/03/2029\nann;bo;12/03/2029\nbo;cy;13/03/2029\n", "day first"),
        ("a;b;t\nann;bo;3/11/2029\nann;bo;3/12/2029\nbo;cy;3/13/2029\n", "month first"),
    ] {
        assert_eq!(listed(&read(file)), "ann-bo 0..20, ann-bo 86400..86420, bo-cy 172800..172820");
        assert_eq!(notes(file), format!("dates are read with the {order}, as line 4 shows"));
    }
}

#[test]
fn dates_that_fit_several_orders_need_the_setting() {
    let file = "a,b,t\nann,bo,01/02/03\nbo,cy,02/02/03\n";
    assert_refused(
        file,
        Ambiguous,
        Some(2),
        "--date-order dmy (day first) or --date-order mdy (month first) or",
    );
    for (order, days) in [("dmy", 1), ("mdy", 31), ("ymd", 365)] {
        let trace = try_read(&Reader::new().date_order(order.parse::<DateOrder>().unwrap()), file).unwrap();
        assert_eq!(trace.summary().span.as_secs(), days * 86_400 + 20, "{order}");
    }
    assert_refused(
        "a,b,t\n1,2,11/03/29\n1,2,13/03/29\n",
        Ambiguous,
        Some(2),
        "(day first) or --date-order ymd",
    );
    assert_refused("03/04/2029 CONN 1 2 up\n", Ambiguous, Some(1), "--date-order");
}

#[test]
fn dates_that_fit_no_order_are_refused() {
    assert_refused(
        "a,b,t\n1,2,13/03/2029\n1,2,03/14/2029\n",
        Malformed,
        Some(3),
        "than `13/03/2029` on line 2",
    );
    for wrong in ["30/02/2029", "2029-03-14 25:00", "2029-03-14 09:00 CST"] {
        assert_refused(format!("a,b,t\n1,2,13/03/2029\n1,2,{wrong}\n"), Malformed, Some(3), "is not a time");
    }
    let error =
        try_read(&Reader::new().date_order(DateOrder::MonthFirst), "a,b,t\n1,2,13/03/2029\n").unwrap_err();
    assert!(error.to_string().contains("no date with the month first"), "{error}");
}

#[test]
fn a_date_and_its_time_may_stand_in_two_columns() {
    let file = "date,time,a,b\n23/11/2029,23:59:30,ann,bo\n24/11/2029,0:00:30,bo,cy\n";
    assert_eq!(listed(&read(file)), "ann-bo 0..20, bo-cy 60..80");
    let nights = "a,b,start date,start time,end date,end time\nann,bo,2029-11-23,23:00,2029-11-24,1:00\n";
    assert_eq!(listed(&read(nights)), "ann-bo 0..7200");
    let meetings = "a,b,day,start,end\nann,bo,2029-11-23,9:00,9:30\nbo,cy,2029-11-24,9:00,1:00 PM\n";
    assert_eq!(listed(&read(meetings)), "ann-bo 0..1800, bo-cy 86400..100800");
}

#[test]
fn times_that_may_start_again_each_day_are_refused() {
    for rows in ["1,30000,ann,bo\n2,29000,bo,cy\n", "Mon,9:00:00,ann,bo\nTue,8:00:00,bo,cy\n"] {
        assert_refused(format!("day,time,a,b\n{rows}"), Ambiguous, Some(1), "start again on each `day`");
    }
    assert_refused("day,hour,a,b\n1,2,3,4\n2,3,4,1\n", Ambiguous, Some(2), "no one column of times");
    assert_eq!(read("day,time,a,b\n1,30000,ann,bo\n2,115400,bo,cy\n").summary().span.as_secs(), 85_420);
}

#[test]
fn grouped_digits_are_named() {
    for time in ["1,890,162,300", "12\u{a0}400"] {
        assert_refused(format!("a;b;t\nann;bo;{time}\n"), Ambiguous, Some(2), "thousands separators");
    }
    let edges: String =
        (1..6).map(|node| format!("0;{node};1.890.162.30{node}\n{node};9;1.890.162.400\n")).collect();
    assert_refused(edges, Ambiguous, Some(1), "thousands separators");
}

#[test]
fn times_of_day_without_a_date_need_a_unit() {
    let long = "a,b,start,end\nann,bo,9:00:00,9:00:30\nbo,cy,25:00:00,25:01:00\n";
    assert_refused(long, Ambiguous, Some(2), "--time-unit s");
    assert_eq!(listed(&try_read(&in_unit("s"), long).unwrap()), "ann-bo 0..30, bo-cy 57600..57660");
    let short = "a,b,start,end\nann,bo,9:00,9:30\n";
    assert_refused(short, Ambiguous, Some(2), "--time-unit min for h:mm or --time-unit s for m:ss");
    for (unit, contact) in [("min", "ann-bo 0..1800"), ("s", "ann-bo 0..30")] {
        assert_eq!(listed(&try_read(&in_unit(unit), short).unwrap()), contact);
    }
    assert_eq!(listed(&read("a,b,start,duration\nann,bo,2029-11-23,0:01:30\n")), "ann-bo 0..90");
}

#[test]
fn day_numbers_of_a_spreadsheet_are_not_taken_for_seconds() {
    let file = "from,to,time\nann,bo,46100.0625\nbo,cy,46100.3125\n";
    assert_refused(file, Ambiguous, Some(2), "--time-unit d if they are days");
    assert_eq!(listed(&try_read(&in_unit("d"), file).unwrap()), "ann-bo 0..20, bo-cy 21600..21620");
    assert_eq!(listed(&try_read(&in_unit("s"), file).unwrap()), "ann-bo 0..20, bo-cy 0.25..20.25");
    assert!(notes("from,to,time\nann,bo,46100\nbo,cy,47303\n").contains("--time-unit d"));
}

#[test]
fn dates_without_marks_are_not_taken_for_seconds() {
    let file = "from,to,time\nann,bo,20291130\nbo,cy,20291201\n";
    assert_refused(file, Ambiguous, Some(2), "--date-order ymd");
    let dated = try_read(&Reader::new().date_order(DateOrder::YearFirst), file).unwrap();
    assert_eq!(listed(&dated), "ann-bo 0..20, bo-cy 86400..86420");
    assert_eq!(listed(&try_read(&in_unit("s"), file).unwrap()), "ann-bo 0..20, bo-cy 71..91");
}

#[test]
fn a_span_that_is_odd_for_seconds_is_noted() {
    let lessons = "ann bo 9 11\nbo cy 10 12\nann cy 33 35\n";
    assert!(notes(lessons).contains("very short") && notes(lessons).contains("--time-unit"));
    let in_hours = try_read(&in_unit("h"), lessons).unwrap();
    assert_eq!((in_hours.summary().span.as_secs(), in_hours.summary().notes.len()), (26 * 3600, 0));
    assert!(notes("a,b,t\nann,bo,17\nbo,cy,86400017\n").contains("--time-unit ms"));
    for plain in [
        "ann bo 9 2000\nbo cy 1500 1700\nann cy 1800 1900\n",
        "20 ann bo\n40 bo cy\n",
        "ann bo 1890162300\nbo cy 1890162301\n",
    ] {
        assert_eq!(notes(plain), "", "{plain}");
    }
}

#[test]
fn a_large_time_is_offered_the_unit_that_makes_it_a_date() {
    for (zeros, unit) in [("000", "ms"), ("000000", "us"), ("000000000", "ns")] {
        let file = format!("ann bo {EVENING}{zeros}\n");
        assert_refused(&file, Ambiguous, Some(1), &format!("--time-unit {unit} if"));
        assert_eq!(origin(&in_unit(unit), &file), EVENING);
    }
}

#[test]
fn a_header_may_name_the_unit_in_many_ways() {
    for file in [
        "a,b,start_hour,end_hour\nann,bo,1,3\n",
        "a,b,startTimeMs,endTimeMs\nann,bo,1000,7201000\n",
        "a,b,start (h),duration (min)\nann,bo,1,120\n",
        "a,b,start,duration_min\nann,bo,2029-11-23 21:05,120\n",
    ] {
        assert_eq!(listed(&read(file)), "ann-bo 0..7200", "{file}");
    }
    assert_eq!(listed(&read("day,a,b\n1,ann,bo\n2,bo,cy\n")), "ann-bo 0..20, bo-cy 86400..86420");
    assert_refused("a,b,start,duration_min\nann,bo,5,120\n", Ambiguous, Some(1), "--time-unit");
}
