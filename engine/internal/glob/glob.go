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
	if len(text) == 0 {
		// As in Redis, not even * matches nothing; callers treat a lone * as "all".
		return len(pattern) == 0, 0
	}
	p, t := 0, 0
	afterStar, retryAt, stars := -1, 0, 0
	plainUntil := 0 // the pattern is known to be plain bytes from afterStar to here
	for t < len(text) {
		if steps++; steps > limit {
			return false, steps
		}
		if p < len(pattern) {
			// Most steps are a plain byte that matches, which needs no call of matchByte.
			if c := pattern[p]; c == text[t] && c != '*' && c != '[' && c != '\\' {
				if p == plainUntil {
					plainUntil++
				}
				p, t = p+1, t+1
				continue
			}
		}
		if p < len(pattern) && pattern[p] == '*' {
			if p++; p < len(pattern) && pattern[p] != '*' {
				if stars++; stars > maxStars {
					return false, steps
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
			return false, steps
		}
		// Only the last star needs to give way: earlier ones cannot do better.
		retryAt++
		p, t = afterStar, retryAt
		for blockBytes <= min(plainUntil-p, len(text)-t, limit-steps) && string(pattern[p:p+blockBytes]) == string(text[t:t+blockBytes]) {
			p, t, steps = p+blockBytes, t+blockBytes, steps+blockBytes
		}
	}
	for p < len(pattern) && pattern[p] == '*' {
		p, steps = p+1, steps+1
	}
	return p == len(pattern) && steps <= limit, steps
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
