use super::*;

fn describe(analysis: &Analysis) -> Vec<String> {
    analysis.roots().iter().map(StableRoot::to_string).collect()
}

fn k(n: usize, text: &str) -> usize {
    Analysis::new(&script(n, text), 1).unwrap().k()
}

#[test]
fn a_root_keeps_its_interval_while_its_edges_change() {
    let graphs = script(3, "1-2: 1>2 2>3 3>1 | 3-7: 2>1 3>2 1>3 | 8: 1>2");
    let analysis = Analysis::new(&graphs, 2).unwrap();
    let expected =
        ["root [1, 2, 3] of rounds 1 to 7", "root [1] of rounds 8 to 8", "root [3] of rounds 8 to 8"];
    assert_eq!(describe(&analysis), expected);
    let promises: Vec<_> = analysis.roots().iter().map(|root| (root.long, root.decided_by)).collect();
    assert_eq!(promises, [(true, Some(7)), (false, None), (false, None)]);
    assert_eq!(Analysis::new(&graphs[..6], 2).unwrap().roots()[0].decided_by, None);
    assert_eq!([4, 5].map(|rounds| Analysis::new(&graphs[..rounds], 2).unwrap().k()), [0, 1]);
}

#[test]
fn a_process_that_is_absent_or_hears_a_crashing_one_is_no_root() {
    let mut graph = RoundGraph::new([1, 2]);
    graph.add_edge(3, 2);
    graph.add_edge(1, 1);
    assert_eq!(graph.roots(), [[NodeId(1)]]);
    assert_eq!(Analysis::new(&[], 1).unwrap().k(), 0);
}

#[test]
fn influence_must_arrive_by_the_first_round_of_the_later_root() {
    assert_eq!(k(2, "1-3: 1>2 | 4: 1>2 2>1 | 5+: 2>1"), 1);
    assert_eq!(k(2, "1-3: 1>2 | 4+: 2>1"), 2);
}

#[test]
fn the_larger_influenced_set_wins_and_a_tie_between_strangers_is_no_majority() {
    // Root {1} reaches all of the later ring. Root {2} reaches two of its members, or else all three.
    let k = |edges: &str| {
        let text = format!("1-5: 1>3 1>4 1>5 | 6: 1>2 2>1 1>3 1>4 1>5 {edges} | 7+: 3>4 4>5 5>3 3>1 3>2");
        Analysis::new(&script(5, &text), 2).unwrap().k()
    };
    assert_eq!((k("2>3"), k("2>3 2>4")), (2, 3));
}

#[test]
fn a_tie_is_enough_against_a_root_that_influenced_the_earlier_one() {
    let graphs = script(2, "1-3: 1>2 | 4-6: 1>2 2>1 | 7+: 2>1");
    let analysis = Analysis::new(&graphs, 1).unwrap();
    let influences: Vec<_> = analysis.roots().iter().map(|root| root.influenced_by.clone()).collect();
    assert_eq!(influences, [vec![], vec![0], vec![1]]);
}

#[test]
fn a_root_that_news_cannot_cross_in_d_rounds_is_refused_even_if_only_at_its_end() {
    let complete = "1>2 2>3 3>1 2>1 3>2 1>3";
    assert!(Analysis::new(&script(3, &format!("1-5: {complete}")), 1).is_ok());
    let error = Analysis::new(&script(3, &format!("1-4: {complete} | 5: 1>2 2>3 3>1")), 1).unwrap_err();
    assert!(error.to_string().contains("what 1 sends in round 5 takes longer to reach 3"), "{error}");
    assert_eq!(Analysis::new(&[], 0).unwrap_err().setting(), "diameter");
}
