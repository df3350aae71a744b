// Package glob matches Redis's glob-style patterns: *, ?, [a-z], [^a] and \x.
// It works on bytes, without recursion, in at most len(pattern)*len(text) steps.
package glob

import "math"

// maxStars is Redis's limit: a pattern with more stars that something follows never matches.
const maxStars = 1000

// blockBytes is how many plain bytes a retry compares at once. Each still counts as a step.
const blockBytes = 32

// Match reports whether all of text matches pattern.
func Match[P, T string | []byte](pattern P, text T) bool {
	matched, _ := Bounded(pattern, text, math.MaxInt)
	return matched
}

// Bounded is Match that counts its steps, and fails once they are above limit.
func Bounded[P, T string | []byte](pattern P, text T, limit int) (matched bool, steps int) {
	matched, steps, _ = Measured(pattern, text, limit)
	return matched, steps
}

// Measured is Bounded that also returns how many of the steps were quick: those in a run of
// plain bytes that match, or of bytes that a star passes.
func Measured[P, T string | []byte](pattern P, text T, limit int) (matched bool, steps, quick int) {
	if len(text) == 0 {
		// As in Redis, not even * matches nothing; callers treat a lone * as "all".
		return len(pattern) == 0, 0, 0
	}
	p, t := 0, 0
	afterStar, retryAt, stars := -1, 0, 0
	plainUntil := 0 // the pattern is known to be plain bytes from afterStar to here
	for t < len(text) {
		if steps++; steps > limit {
			return false, steps, quick
		}
		if p < len(pattern) && pattern[p] == text[t] && !special[pattern[p]] {
			n := plainRun(pattern[p+1:], text[t+1:], limit-steps)
			if p <= plainUntil {
				plainUntil = max(plainUntil, p+1+n)
			}
			p, t, steps, quick = p+1+n, t+1+n, steps+n, quick+n
			continue
		}
		if p < len(pattern) && pattern[p] == '*' {
			if p++; p < len(pattern) && pattern[p] != '*' {
				if stars++; stars > maxStars {
					return false, steps, quick
				}
			}
			afterStar, plainUntil, retryAt = p, p, t
			continue
		}
		if p < len(pattern) {
			next, ok := matchByte(pattern, p, text[t])
			if steps += next - p - 1; ok {
				p, t = next, t+1
				continue
			}
		}
		if afterStar < 0 {
			return false, steps, quick
		}
		// Only the last star needs to give way: earlier ones cannot do better.
		n := misses(pattern[afterStar:], text[retryAt+1:], limit-steps)
		retryAt, steps, quick = retryAt+1+n, steps+n, quick+n
		p, t = afterStar, retryAt
		for blockBytes <= min(plainUntil-p, len(text)-t, limit-steps) && string(pattern[p:p+blockBytes]) == string(text[t:t+blockBytes]) {
			p, t, steps = p+blockBytes, t+blockBytes, steps+blockBytes
		}
	}
	for p < len(pattern) && pattern[p] == '*' {
		p, steps = p+1, steps+1
	}
	return p == len(pattern) && steps <= limit, steps, quick
}

// special marks the bytes that are not plain in a pattern.
var special = [256]bool{'*': true, '?': true, '[': true, '\\': true}

// plainRun returns how many plain bytes, up to most, pattern and text both begin with.
func plainRun[P, T string | []byte](pattern P, text T, most int) (n int) {
	most = min(most, len(pattern), len(text))
	for n < most && pattern[n] == text[n] && !special[pattern[n]] {
		n++
	}
	return n
}

// misses returns how many bytes of text, up to most, plainly cannot begin a match of pattern.
func misses[P, T string | []byte](pattern P, text T, most int) (n int) {
	most = max(min(most, len(text)), 0)
	if len(pattern) == 0 {
		return most
	}
	if first := pattern[0]; !special[first] {
		for n < most && text[n] != first {
			n++
		}
	}
	return n
}

// IsAll reports whether pattern is a lone *, which KEYS and the SCAN family take to
// select everything, the empty string included.
func IsAll(pattern []byte) bool { return len(pattern) == 1 && pattern[0] == '*' }

// matchByte matches c against the token at p and returns where the next begins.
func matchByte[P string | []byte](pattern P, p int, c byte) (next int, ok bool) {
	switch {
	case pattern[p] == '?':
		return p + 1, true
	case pattern[p] == '[':
		return matchClass(pattern, p+1, c)
	case pattern[p] == '\\' && p+1 < len(pattern):
		p++
	}
	return p + 1, pattern[p] == c
}

func matchClass[P string | []byte](pattern P, p int, c byte) (next int, ok bool) {
	negated := p < len(pattern) && pattern[p] == '^'
	if negated {
		p++
	}
	for ; p < len(pattern); p++ {
		switch {
		case pattern[p] == '\\' && p+1 < len(pattern):
			p++
			ok = ok || pattern[p] == c
		case pattern[p] == ']':
			return p + 1, ok != negated
		case p+2 < len(pattern) && pattern[p+1] == '-':
			ok = ok || min(pattern[p], pattern[p+2]) <= c && c <= max(pattern[p], pattern[p+2])
			p += 2
		default:
			ok = ok || pattern[p] == c
		}
	}
	return p, ok != negated
}
