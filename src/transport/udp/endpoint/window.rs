//! Which of a session's datagrams have arrived.

const WORDS: u64 = 32;

/// Remembers about the last 2,000 numbers. Anything older counts as seen.
#[derive(Debug, Default)]
pub(super) struct Window {
    newest_word: u64,
    seen: [u64; WORDS as usize],
}

impl Window {
    /// Returns whether `number` is new.
    pub(super) fn admit(&mut self, number: u64) -> bool {
        let (word, bit) = (number / 64, 1 << (number % 64));
        if word + WORDS <= self.newest_word {
            return false;
        }
        for entered in (self.newest_word + 1..=word).take(WORDS as usize) {
            self.seen[(entered % WORDS) as usize] = 0;
        }
        self.newest_word = self.newest_word.max(word);
        let seen = &mut self.seen[(word % WORDS) as usize];
        let new = *seen & bit == 0;
        *seen |= bit;
        new
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_window_admits_each_number_once_in_any_order() {
        let mut window = Window::default();
        for base in [0, 2000, 1 << 40, u64::MAX - 1899] {
            let numbers = || (0..1900).map(|n| base + n * 7 % 1900);
            assert!(numbers().all(|number| window.admit(number)));
            assert!(numbers().all(|number| !window.admit(number)));
        }
        assert!(!window.admit(5000));
    }
}
