// Package glob matches Redis's glob-style patterns: *, ?, [a-z], [^a] and \x.
// It works on bytes, without recursion, in at most len(pattern)*len(text) steps.
package glob

// Match reports whether all of text matches pattern.
func Match[P, T string | []byte](pattern P, text T) bool {
	if len(text) == 0 {
		// As in Redis, not even * matches nothing; callers treat a lone * as "all".
		return len(pattern) == 0
	}
	p, t := 0, 0
	afterStar, retryAt := -1, 0
	for t < len(text) {
		if p < len(pattern) && pattern[p] == '*' {
			p++
			afterStar, retryAt = p, t
			continue
		}
		if p < len(pattern) {
			if next, ok := matchByte(pattern, p, text[t]); ok {
				p, t = next, t+1
				continue
			}
		}
		if afterStar < 0 {
			return false
		}
		// Only the last star needs to give way: earlier ones cannot do better.
		retryAt++
		p, t = afterStar, retryAt
	}
	for p < len(pattern) && pattern[p] == '*' {
		p++
	}
	return p == len(pattern)
}

// Selects is Match as KEYS and the SCAN family apply it: a lone * also selects
// the empty string.
func Selects[P, T string | []byte](pattern P, text T) bool {
	return len(pattern) == 1 && pattern[0] == '*' || Match(pattern, text)
}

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
