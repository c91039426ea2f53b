//! Five voters in network namespaces, whose clients use the HTTP API through every kind of fault.
//!
//! `KSET_SECONDS` sets for how long, `KSET_SEED` draws other faults and calls, and `KSET_BINARY` names another build
//! of the command. The seed does not fix the timing, so a failure prints the calls that show it.

mod checks;
mod clients;
mod faults;
mod hosts;
mod nodes;

use std::time::Duration;
use std::{env, thread};

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use self::checks::{register, resources, tenures};
use self::clients::Clients;
use self::faults::Storm;
use self::hosts::{HOSTS, Hosts};
use self::nodes::Nodes;

/// The highest k of the run.
const K: usize = 2;

#[test]
#[ignore = "needs root"]
fn promises_hold_and_resources_stay_flat_through_faults() {
    let number = |name, default| env::var(name).map_or(default, |text| text.parse().unwrap());
    let (seed, seconds) = (number("KSET_SEED", 1), number("KSET_SECONDS", 40));
    println!("KSET_SEED={seed} KSET_SECONDS={seconds}");
    let random = |stream| {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        random.set_stream(stream);
        random
    };

    let hosts = Hosts::new();
    let clients = Clients::new(&hosts);
    let usage = thread::scope(|scope| {
        let mut storm = Storm::new(&hosts, Nodes::found(&hosts), &clients, random(0));
        // The storm stops the clients when it is dropped, so a failure ends them too.
        for host in HOSTS {
            clients.spawn(scope, host, |client| random(u64::from(host) << 8 | client));
        }
        storm.rage(Duration::from_secs(seconds));
        storm.end()
    });

    let history = clients.into_history();
    let verdicts = [
        ("strict setting", register::check(&history.register)),
        ("ordinary setting", history.versions.check(K)),
        ("strict claims", history.strict.claims.check(1)),
        ("ordinary claims", history.ordinary.claims.check(K)),
        ("strict election", tenures::check(&history.strict.tenures, 1)),
        ("ordinary election", tenures::check(&history.ordinary.tenures, K)),
        ("resources", resources::check(&usage)),
    ];
    for (subject, verdict) in &verdicts {
        match verdict {
            Ok(summary) => println!("{subject}: {summary}"),
            Err(violation) => println!("{subject}: VIOLATION: {violation}"),
        }
    }
    assert!(verdicts.iter().all(|(_, verdict)| verdict.is_ok()), "KSET_SEED={seed}");
}
