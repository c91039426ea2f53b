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
