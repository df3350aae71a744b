package core

import "maps"

// shrinkingMap is a map that gives memory back as it empties, which Go's own does not.
// The zero value is empty. Read m directly.
type shrinkingMap[K comparable, V any] struct {
	m    map[K]V
	peak int
}

func (s *shrinkingMap[K, V]) set(key K, value V) {
	if s.m == nil {
		s.m = map[K]V{}
	}
	s.m[key] = value
	s.peak = max(s.peak, len(s.m))
}

func (s *shrinkingMap[K, V]) remove(key K) {
	const smallest = 8 // Go allocates room for that many at once
	delete(s.m, key)
	if s.peak > smallest && len(s.m) < s.peak/2 {
		smaller := make(map[K]V, len(s.m))
		maps.Copy(smaller, s.m)
		s.m, s.peak = smaller, len(smaller)
	}
}
