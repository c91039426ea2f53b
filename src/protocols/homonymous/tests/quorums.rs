//! HΣ, from synchronous steps and from the anonymous detectors.

use super::*;
use crate::base::time::Time;
use crate::protocols::homonymous::census::{Breach, Ident};
use crate::protocols::rounds::Schedule;

/// Step s begins at time 10s.
fn census(id: u64) -> Census {
    Census::new(NodeId(id), Schedule { length: 10, start: 10 }).unwrap()
}

/// Checks safety and liveness. Sets of processes are bit masks.
fn check<L: Ord + Clone>(ids: &[u64], outputs: &[&Quorums<L>], correct: u32, seed: u64) {
    let members = |set: u32| (0..ids.len()).filter(move |process| set >> process & 1 == 1);
    let realising = |output: &Quorums<L>| -> Vec<u32> {
        let realises = |set, (label, multiset): (&L, &Multiset)| {
            members(set).all(|process| outputs[process].labels().any(|held| held == label))
                && members(set).map(|process| ids[process]).collect::<Multiset>() == *multiset
        };
        (0..1 << ids.len()).filter(|&set| output.iter().any(|pair| realises(set, pair))).collect()
    };
    let all: Vec<u32> = outputs.iter().flat_map(|output| realising(output)).collect();
    assert!(all.iter().all(|a| all.iter().all(|b| a & b != 0)), "seed {seed}: disjoint quorums");
    for process in members(correct) {
        assert!(
            realising(outputs[process]).iter().any(|set| set & !correct == 0),
            "seed {seed}: none is correct"
        );
    }
}

/// The step in which each crashes. The first never does.
fn random_crashes(random: &mut ChaCha8Rng, n: usize) -> (Vec<u64>, u32) {
    let crashes: Vec<u64> = (0..n).map(|p| if p == 0 { 99 } else { random.random_range(1..=7) }).collect();
    let crashes: Vec<u64> = crashes.into_iter().map(|step| if step > 4 { 99 } else { step }).collect();
    let correct = (0..n).filter(|&process| crashes[process] == 99).map(|process| 1 << process).sum();
    (crashes, correct)
}

#[test]
fn synchronous_quorums_intersect_despite_crashes_in_mid_broadcast() {
    for seed in seeds(200) {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let ids = random_ids(random);
        let (crashes, correct) = random_crashes(random, ids.len());
        let mut processes: Vec<_> = ids.iter().copied().map(census).collect();
        for step in 1..=6 {
            let live: Vec<_> = (0..ids.len()).filter(|&process| step <= crashes[process]).collect();
            let send =
                |&from: &usize| (from, processes[from].handle_timeout(Time(10 * step)).unwrap().unwrap());
            for (from, ident) in live.iter().map(send).collect::<Vec<_>>() {
                for &to in live.iter().filter(|_| step < crashes[from] || random.random_bool(0.5)) {
                    processes[to].handle_ident(ident).unwrap();
                }
            }
        }
        check(&ids, &Vec::from_iter(processes.iter().map(Census::quorums)), correct, seed);
    }
}

#[test]
fn two_that_miss_each_other_form_disjoint_quorums_and_stop_when_they_meet() {
    let mut pair = [census(1), census(2)];
    let step = |process: &mut Census, now| {
        let ident = process.handle_timeout(Time(now))?.unwrap();
        process.handle_ident(ident).map(|()| ident)
    };
    let missed = pair.each_mut().map(|process| step(process, 10).unwrap());
    let heard = pair.each_mut().map(|process| step(process, 20).unwrap());
    assert_eq!(pair.each_ref().map(Census::latest), [Some(&bag(&[1])), Some(&bag(&[2]))]);
    assert_eq!(pair[0].handle_ident(missed[1]), Err(Breach::Untimely { sent: 1, received: 2 }));
    pair[1].handle_ident(heard[0]).unwrap();
    assert_eq!(step(&mut pair[1], 30), Err(Breach::Newcomer(2)));
}

#[test]
fn a_late_start_a_stall_and_a_crowd_are_refused() {
    assert_eq!(Census::new(NodeId(1), Schedule { length: 10, start: -1 }).unwrap_err(), Breach::LateStart);
    assert!(census(1).handle_timeout(Time(15)).is_ok());
    assert_eq!(census(1).handle_timeout(Time(16)), Err(Breach::Stalled(1)));
    let mut process = census(1);
    let refused = (1..).find(|_| process.handle_ident(Ident { step: 1, id: ANONYMOUS }).is_err());
    assert_eq!(refused, Some(HomonymousSigma::MAX_PROCESSES + 1));
}

#[test]
fn ap_gives_h_sigma_and_the_trusted_multiset() {
    for seed in seeds(200) {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let n = random.random_range(1..=5);
        let (crashes, correct) = random_crashes(random, n);
        let mut outputs = vec![Quorums::default(); n];
        for step in 1..=6 {
            let live: Vec<_> = (0..n).filter(|&process| step < crashes[process]).collect();
            for &process in &live {
                let excess = if step < 6 { random.random_range(0..=2) } else { 0 };
                outputs[process].observe_ap(live.len() as u32 + excess);
            }
        }
        check(&vec![ANONYMOUS.0; n], &Vec::from_iter(&outputs), correct, seed);
    }
    assert_eq!(Multiset::anonymous(3), bag(&[ANONYMOUS.0; 3]));
    assert_eq!(Multiset::anonymous(3).leader(), Some(Leader { id: ANONYMOUS, multiplicity: 3 }));
    assert_eq!(Multiset::anonymous(0).leader(), None);
}

#[test]
fn a_sigma_gives_h_sigma_with_one_shrinking_multiset_a_label() {
    let mut outputs = vec![Quorums::default(); 3];
    for output in &mut outputs {
        [3, 2, 3].into_iter().for_each(|size| output.observe_a_sigma("all", size));
    }
    outputs[0].observe_a_sigma("pair", 2);
    outputs[1].observe_a_sigma("pair", 2);
    assert_eq!(Vec::from_iter(outputs[2].iter()), [(&"all", &Multiset::anonymous(2))]);
    check(&[ANONYMOUS.0; 3], &Vec::from_iter(&outputs), 0b011, 0);
}
