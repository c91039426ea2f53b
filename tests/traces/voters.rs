//! The choice of voters among a trace's nodes.

use kset::sim::trace::Voters;

use super::read;

/// 3 meets three others. 1 has the most contacts, but they are all with 2.
const FILE: &str = "t,a,b\n20,1,2\n100,1,2\n200,1,2\n300,1,2\n20,3,4\n20,3,5\n20,3,2\n";

fn among(choice: &str) -> Result<Vec<bool>, String> {
    choice.parse::<Voters>().unwrap().among(read(FILE).contacts()).map_err(|error| error.to_string())
}

#[test]
fn a_count_takes_the_nodes_with_the_most_peers() {
    assert_eq!(among("1").unwrap(), [false, false, true, false, false]);
    assert_eq!(among("3").unwrap(), [true, true, true, false, false]);
}

#[test]
fn names_take_those_nodes() {
    assert_eq!(among("5, 1").unwrap(), [true, false, false, false, true]);
    assert_eq!(among("4,").unwrap(), [false, false, false, true, false]);
}

#[test]
fn an_impossible_choice_is_explained() {
    for (choice, words) in
        [("0", "choose 1 to 5"), ("6", "choose 1 to 5"), ("1,ann", "no node `ann`"), (",", "names no node")]
    {
        assert!(among(choice).unwrap_err().contains(words), "{choice}");
    }
}
