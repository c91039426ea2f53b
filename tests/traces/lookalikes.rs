//! Files that hold no contacts are called what they are, and a setting forces those that only look wrong.

use kset::sim::trace::TraceErrorKind::{Ambiguous, Malformed};
use kset::sim::trace::{Columns, Format, MAX_LINE_LEN, Reader};
use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

use super::{assert_refused, notes, try_read};

#[track_caller]
fn refusal(file: &str) -> String {
    try_read(&Reader::new(), file).map(|trace| trace.summary().to_string()).expect_err(file).to_string()
}

/// Writes a line from a time, a node and two coordinates.
type Line = fn(u32, u32, &str, &str) -> String;

const POSITION_LINES: [Line; 5] = [
    |t, node, x, y| format!("{t} {node} {x} {y}\n"),
    |t, node, x, y| format!("{node} {t} {x} {y}\n"),
    |t, node, x, y| format!("{node} {x} {y} {}\n", 1_700_000_000 + t),
    |t, node, x, y| format!("{t},car{node},{x},{y},0\n"),
    |t, node, x, y| format!("{node},2029-11-23 09:{:02}:{:02},{x},{y}\n", t / 60, t % 60),
];

/// Where some nodes are at each of some times.
fn positions(rng: &mut ChaCha8Rng, line: Line, decimals: usize) -> String {
    let (nodes, times) = (rng.random_range(2..30), rng.random_range(4..40));
    let step = *[1, 10, 20].choose(rng).unwrap();
    let [width, height] = *[[30.0, 30.0], [1000.0, 1000.0], [4500.0, 300.0]].choose(rng).unwrap();
    let mut file = String::new();
    for (t, node) in (0..times).flat_map(|t| (0..nodes).map(move |node| (t * step, node))) {
        let [x, y] = [width, height].map(|most: f64| format!("{:.decimals$}", rng.random_range(0.0..most)));
        file += &line(t, node, &x, &y);
    }
    file
}

#[test]
fn positions_are_refused_in_any_order_of_columns() {
    for seed in 0..300 {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let (line, decimals) = (*POSITION_LINES.choose(rng).unwrap(), *[0, 2].choose(rng).unwrap());
        let message = refusal(&positions(rng, line, decimals));
        assert!(message.contains("positions"), "seed {seed}: {message}");
        assert!(decimals == 0 || !message.contains("--"), "seed {seed}: {message}");
    }
}

#[test]
fn coordinates_that_look_like_a_start_and_an_end_are_refused() {
    let convoy = (0..24).map(|n| format!("{} {} {}.5 {}.5\n", n % 3, n / 3, 4 * n, 4 * n + 30));
    assert_refused(convoy.collect::<String>(), Ambiguous, Some(1), "positions");
}

/// Contacts as they are logged: with further columns, and from as few as 10 lines.
#[test]
fn contacts_are_seldom_taken_for_anything_else() {
    const FILES: u64 = 1_000;
    let mut doubted = 0;
    for seed in 0..FILES {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let (nodes, kind, at_once) =
            (rng.random_range(4..60), rng.random_range(0..6), rng.random_range(1..5));
        let line = |n: u32| {
            let a = rng.random_range(0..nodes);
            let b = (a + rng.random_range(1..nodes)) % nodes;
            let (t, extra) = (1_000 + n / at_once * 20, rng.random_range(1..90));
            match kind {
                0 => format!("{t} {a} {b} MED ADM\n"),
                1 => format!("{t} {a} {b} {} {}\n", a % 3, b % 3),
                2 => format!("{t} {a} {b} -{extra}\n"),
                3 => format!("{t} {a} {b} {extra}\n"),
                4 => format!("{a} {b} {t}.5 {}.25\n", t + extra),
                _ => format!("{a} {b} {extra} {}\n", 1_700_000_000 + t),
            }
        };
        let file: String = (0..10 + seed as u32 % 90).map(line).collect();
        if let Err(error) = try_read(&Reader::new(), &file) {
            // A question about the order of columns takes the file for contacts.
            if !error.to_string().contains("the columns could be") {
                println!("seed {seed}: {error}");
                doubted += 1;
            }
        }
    }
    println!("doubted {doubted} of {FILES} files");
    assert!(doubted <= FILES / 100, "doubted {doubted} of {FILES} files");
}

#[test]
fn groups_that_never_mix_are_not_people_and_places() {
    let rounds: String =
        (1..9).map(|n| format!("{0} ann bo\n{0} ann cy\n{0} di ed\n{0} di flo\n", 20 * n)).collect();
    assert_eq!(notes(rounds), "");
}

#[test]
fn whole_positions_may_be_contacts_after_all() {
    let file = "20 1 7 31\n20 2 16 4\n40 1 9 28\n40 2 11 6\n60 1 12 22\n60 2 8 13\n";
    assert_refused(file, Ambiguous, Some(1), "--format sociopatterns");
    assert_eq!(try_read(&Reader::new().format(Format::SocioPatterns), file).unwrap().summary().contacts, 6);
}

#[test]
fn a_track_of_one_receiver_is_refused() {
    let track = |line: fn(f64, f64, u32) -> String| -> String {
        (0..9)
            .map(|n| line(59.3312 + f64::from(n) / 1e4, 18.0651 - f64::from(n) / 1e4, 1_700_000_000 + 61 * n))
            .collect()
    };
    for file in [
        track(|lat, lon, t| format!("{lat} {lon} {} {t}\n", t % 2)),
        track(|lat, lon, t| format!("{lon},{lat},{t}\n")),
        track(|lat, lon, t| format!("{t} {lat} {lon}\n")),
    ] {
        assert_refused(file, Ambiguous, Some(1), "coordinates");
    }
}

#[test]
fn a_header_gives_positions_away() {
    for file in [
        "time,node,x,y\n20,1,2,3\n",
        "# Lat Lon time\n59.3 18.1 1700000000\n",
        "id,time,user,x,y\n1,20,7,2,3\n",
    ] {
        assert_refused(file, Ambiguous, Some(1), "hold positions");
    }
}

#[test]
fn contacts_may_carry_coordinates_or_a_place() {
    let rows = "20,1,2,59.31,18.07\n40,2,3,59.32,18.01\n60,3,1,59.35,18.02\n80,1,2,59.37,18.04\n";
    for header in ["", "t,a,b,lat,lon\n", "t,one,other,lat,lon\n", "t,a,b,room,floor\n"] {
        assert_eq!(super::read(format!("{header}{rows}")).summary().contacts, 4, "{header}");
    }
}

#[test]
fn people_and_places_are_not_one_kind_of_node() {
    let visits: String =
        (0..12).map(|n| format!("{},p{},{}\n", 20 * n, n % 4, ["attic", "yard", "shed"][n % 3])).collect();
    for (header, words) in [
        (
            "time,user,location\n",
            "`location` seems to hold places, not nodes, and the two columns share no name",
        ),
        ("time,badge,kiosk\n", "`badge` and `kiosk` share no name"),
        ("", "2 and 3 share no name"),
    ] {
        let file = format!("{header}{visits}");
        assert_refused(&file, Ambiguous, Some(1 + usize::from(header.contains("kiosk"))), words);
        assert!(refusal(&file).ends_with("--columns t,a,b"));
        let forced = try_read(&Reader::new().columns("t,a,b".parse::<Columns>().unwrap()), &file);
        assert_eq!(forced.unwrap().summary().nodes, 7);
    }
    assert!(notes(format!("time,source,target\n{visits}")).contains("share no name"));
    assert_refused(
        "room_id,person,start,end\n1,2,0,50\n2,1,60,90\n",
        Ambiguous,
        Some(1),
        "--columns a,b,start,end",
    );
}

#[test]
fn a_static_graph_is_refused() {
    for file in
        ["a b 0.75\na c 2.5\nb c 1.25\nc d 9.5\nb d 4\n", "1 2 31\n2 1 31\n1 3 7\n3 1 7\n2 3 112\n3 2 112\n"]
    {
        assert_refused(file, Ambiguous, Some(1), "weights");
        assert!(refusal(file).ends_with("--format snap"));
        assert!(try_read(&Reader::new().format(Format::Snap), file).is_ok());
    }
    let named = "source,target,weight\na,b,30\nb,c,45\n";
    assert_eq!(try_read(&Reader::new().format(Format::Snap), named).unwrap().summary().contacts, 2);
    for file in [
        named,
        "Source,Target,Type,Weight\n1,2,Directed,3\n",
        "1 2\n2 3\n3 1\n",
        "0 1 1 0\n1 0 1 0\n1 1 0 1\n0 0 1 0\n",
    ] {
        assert!(refusal(file).contains("static graph"), "{}", refusal(file));
    }
}

#[test]
fn the_log_of_one_device_is_refused() {
    let seen = [(5, 0, 0), (12, 0, 130), (5, 245, 371), (12, 610, 610), (5, 733, 980), (5, 1201, 1322)];
    let log =
        |line: fn(u32, u32, u32) -> String| seen.map(|(peer, first, last)| line(peer, first, last)).concat();
    for file in [
        log(|peer, first, last| format!("{peer} {} {}\n", 1_700_000_000 + first, 1_700_000_000 + last)),
        log(|peer, first, last| format!("{} {} {peer}\n", 1_700_000_000 + first, 1_700_000_000 + last)),
        log(|peer, first, last| format!("{peer} {first} {last}\n")),
        log(|peer, first, last| format!("tag{peer} {first} {last}\n")),
        log(|peer, first, last| {
            format!("{peer} {} {}\n", 1_700_000_000 + first / 600, 1_700_000_001 + last / 600)
        }),
        "peer,first,last\n5,0,0\n".to_owned(),
    ] {
        let message = refusal(&file);
        assert!(
            message.contains("hold times, and only one holds nodes") && !message.contains("--format"),
            "{message}"
        );
    }
}

#[test]
fn other_documents_are_named() {
    let long = "<node/>".repeat(MAX_LINE_LEN);
    for (file, words) in [
        (
            "# made by setdest\n$node_(3) set X_ 41.5\n$ns_ at 2.0 \"$node_(3) setdest 5 6 1\"\n",
            "ns-2 movement script, which holds no contacts",
        ),
        ("<?xml version=\"1.0\"?>\n<gexf>\n</gexf>\n", "GEXF"),
        (&format!("<?xml version=\"1.0\"?><graphml>{long}</graphml>"), "GraphML"),
        ("<?xml version=\"1.0\"?>\n<gpx>\n", "positions"),
        ("<?xml version=\"1.0\"?>\n<plan/>\n", "XML"),
        ("*Vertices 3\n*Edges\n1 2 20\n2 3 40\n", "Pajek"),
        ("graph [\n  node [ id 1 ]\n]\n", "GML"),
        ("%%MatrixMarket matrix coordinate real general\n3 3 1\n1 2 0.5\n", "Matrix Market"),
    ] {
        assert_refused(file, Malformed, None, words);
        assert!(!refusal(file).contains("--"));
    }
    for file in
        ["{\"nodes\": [], \"links\": []}", "[{\"t\": 1}]", "{\"t\": 1}\n{\"t\": 2}\n", "{\"contacts\": ["]
    {
        assert_refused(file, Malformed, Some(1), "JSON");
        assert!(refusal(file).contains("convert it to CSV"));
    }
    assert_eq!(super::read("[east wing]\n20 1 2\n").summary().contacts, 1);
}
