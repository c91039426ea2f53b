//! Flags from files and the environment, keys, completions, systemd, and the demo.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixDatagram;
use std::process::Command;
use std::time::Duration;

use crate::fleet::{Fleet, Ran, kset};
use crate::http::get;
use crate::support::{Process, eventually};

/// The sample file, with its addresses and its directory made those of a test.
fn write_sample(fleet: &Fleet) -> String {
    let address = fleet.http(1).to_string();
    let sample = include_str!("../../contrib/node.toml").replace("/var/lib/kset/", "");
    let names = ["0.0.0.0:7000", "robot-1.example:7000", "robot-2.example:7000", "127.0.0.1:7100"];
    let sample = names.into_iter().fold(sample, |sample, name| sample.replace(name, &address));
    assert!(!sample.contains("example"));
    fs::write(fleet.cluster.file("node.toml"), &sample).unwrap();
    Ran::of(kset("keygen").arg(fleet.cluster.file("cluster.key"))).exits(0);
    sample
}

fn configured(fleet: &Fleet, words: &str) -> Command {
    let mut command = kset(words);
    command.env("KSET_CONFIG", fleet.cluster.file("node.toml"));
    command
}

#[test]
fn the_command_line_comes_before_the_environment_and_that_before_the_file() {
    let fleet = Fleet::empty("", 0);
    let sample = write_sample(&fleet);
    let id_of = |words: &str, variables: &[(&str, &str)]| {
        let _ = fs::remove_dir_all(fleet.cluster.file("state"));
        let mut command = configured(&fleet, words);
        command.envs(variables.iter().copied());
        let _node = Process::listening(command);
        Ran::of(&mut configured(&fleet, "status --json")).exits(0).json()["id"].clone()
    };
    let variables = [("KSET_ID", "2"), ("KSET_JSON", "true"), ("KSET_MAX_NODES", "1"), ("KSET_K", "1")];
    assert_eq!(id_of("node --init --json", &[]), 1);
    assert!(fleet.cluster.file("state").is_dir());
    assert_eq!(id_of("node --init", &variables), 2);
    assert_eq!(id_of("--json node --init --id 3", &variables), 3);

    let as_windows_saves_it =
        format!("\u{feff}{}", sample.replace('\n', "\r\n").replace("max-nodes", "max_nodes"));
    let bytes: Vec<u8> = as_windows_saves_it.encode_utf16().flat_map(u16::to_le_bytes).collect();
    fs::write(fleet.cluster.file("node.toml"), bytes).unwrap();
    assert_eq!(id_of("node --init --json", &[]), 1);
}

#[test]
fn a_mistake_in_the_file_or_the_environment_is_named_with_its_place() {
    let fleet = Fleet::empty("", 0);
    let sample = write_sample(&fleet);
    for (name, value, cause) in [
        ("KSET_K", "two", "KSET_K: invalid value 'two'"),
        ("KSET_INIT", "1", "KSET_INIT: --init is for one start"),
    ] {
        Ran::of(configured(&fleet, "node").env(name, value)).fails(2, cause);
    }
    for (line, cause) in [
        ("max-node = 5", "`max-node` is no flag"),
        ("max_nodes = 5", "`max_nodes` is given twice"),
        ("timing = \"fast\"", "invalid value 'fast' for 'timing' [possible values: lan"),
        ("non-voter = \"no\"", "--non-voter is true or false"),
        ("cluster = [\"a\"]", "`cluster` takes a string"),
        ("init = true", "--init is for one start only"),
        ("cluster = robots", "string values must be quoted"),
    ] {
        fs::write(fleet.cluster.file("node.toml"), format!("{sample}{line}\n")).unwrap();
        Ran::of(&mut configured(&fleet, "node")).fails(2, &format!("node.toml, line 10: {cause}"));
    }
    Ran::of(&mut configured(&fleet, "node --help")).exits(0);
    Ran::of(kset("status --config").arg(fleet.cluster.file("missing.toml")))
        .fails(2, "missing.toml: No such file");
    assert!(!fleet.cluster.file("state").exists());
}

#[test]
fn a_service_is_initialised_once_and_then_tells_systemd_that_it_is_ready_and_alive() {
    let fleet = Fleet::empty("", 0);
    write_sample(&fleet);
    Ran::of(&mut configured(&fleet, "node")).fails(2, "--init creates it");
    let created = Ran::of(&mut configured(&fleet, "node --init-only")).exits(0);
    assert_eq!(created.out, "the state is created; the node can now be started\n");
    Ran::of(&mut configured(&fleet, "node --init-only")).exits(2);

    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("notify");
    let systemd = UnixDatagram::bind(&path).unwrap();
    systemd.set_read_timeout(Some(Duration::from_secs(90))).unwrap();
    let mut command = configured(&fleet, "node --json");
    command.env("NOTIFY_SOCKET", path);
    let _node = Process::spawn(command);
    let mut message = [0; 4096];
    let len = systemd.recv(&mut message).unwrap();
    assert!(message[..len].starts_with(b"READY=1\nWATCHDOG=1\nSTATUS=node 1: "));
    assert_eq!(get(fleet.http(1), "/livez").status, 200);
}

#[test]
fn a_key_is_new_private_and_never_replaced() {
    let directory = tempfile::tempdir().unwrap();
    let keygen = |name| Ran::of(kset("keygen").arg(name).current_dir(&directory));
    let read = |name| fs::read_to_string(directory.path().join(name)).unwrap();
    assert_eq!(keygen("a").exits(0).out + &keygen("b").exits(0).out, "");
    let key = read("a");
    assert!(key.parse::<kset::transport::Key>().is_ok() && key != read("b"));
    assert_eq!(fs::metadata(directory.path().join("a")).unwrap().permissions().mode() & 0o777, 0o600);
    keygen("a").fails(2, "it is left as it is");
    assert_eq!(read("a"), key);
}

#[test]
fn bash_completes_commands_and_flags() {
    let script = Ran::of(&mut kset("completions bash")).exits(0).out;
    let complete = "COMP_WORDS=(kset set --if); COMP_CWORD=2; _kset kset --if set; echo $COMPREPLY";
    assert_eq!(
        Ran::of(Command::new("bash").args(["-c", &format!("{script}\n{complete}")])).out,
        "--if-version\n"
    );
}

#[test]
fn simulate_has_the_flags_and_the_json_of_the_example() {
    let run = Ran::of(&mut kset("simulate --nodes 6 --islands 2 --k 2 --json")).exits(0).json();
    assert_eq!((run["decided"].as_u64(), run["values"].as_array().unwrap().len()), (Some(6), 2));
}

#[test]
fn the_demo_goes_on_without_a_majority_and_leaves_nothing_behind() {
    let directory = tempfile::tempdir().unwrap();
    let is_in_use = |process: fs::DirEntry| {
        fs::read_link(process.path().join("cwd")).is_ok_and(|cwd| cwd.starts_with(&directory))
    };
    let nodes = || fs::read_dir("/proc").unwrap().flatten().map(is_in_use).filter(|&is| is).count();
    let demo = |words| {
        let mut command = kset(words);
        command.env("TMPDIR", directory.path()).env("KSET_NON_VOTER", "true");
        command
    };
    let told = Ran::of(&mut demo("demo")).exits(0).out;
    assert_eq!(told.matches("is elected dispatcher").count(), 2, "{told}");
    assert!(told.contains("radio channel to 6") && told.contains("no outcome within 1s"), "{told}");
    assert_eq!((nodes(), fs::read_dir(&directory).unwrap().count()), (0, 0));

    let killed = Process::spawn(demo("demo --stay --json"));
    killed.event("step", |step| step["text"].as_str().unwrap().contains("Ctrl-C"));
    assert_eq!(nodes(), 2);
    drop(killed);
    eventually(|| (nodes() == 0).then_some(()), || "the nodes to die with the demo".into());
}
