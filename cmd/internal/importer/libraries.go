package importer

import (
	"context"
	"fmt"
	"maps"
	"slices"
)

// mergeLibraries returns the functions of all masters of a Redis Cluster, each of which has
// its own. Where they differ, the first one's count.
func mergeLibraries(each []map[string]string) map[string]string {
	merged := map[string]string{}
	for _, libraries := range slices.Backward(each) {
		maps.Copy(merged, libraries)
	}
	return merged
}

func (im *importer) warnOfDiffering(each []map[string]string) {
	merged := mergeLibraries(each)
	for _, libraries := range each {
		for name, code := range libraries {
			if code != merged[name] {
				im.warnf("the masters have different code for the library %s: that of the one with the lowest slots was taken", name)
			}
		}
	}
}

// sendLibraries makes the cluster's functions follow the source's, which are given by name.
func (s *sender) sendLibraries(ctx context.Context, libraries map[string]string) error {
	if maps.Equal(libraries, s.libraries) {
		return nil
	}
	existing, err := s.existingLibraries(ctx)
	if err != nil {
		return err
	}
	var steps []step
	add := func(name string, args ...string) {
		steps = append(steps, step{args: words(args...), ifRepeated: "Library not found", done: failOn("the library " + name)})
	}
	for name, code := range s.libraries { // first, as a function may have moved to another library
		if libraries[name] != code && existing[name] && !s.keptLibs[name] {
			add(name, "FUNCTION", "DELETE", name)
		}
	}
	var loaded int64
	for name, code := range libraries {
		switch sent, ours := s.libraries[name]; {
		case s.keptLibs[name] || sent == code:
		case !ours && existing[name] && !s.replace:
			s.keptLibs[name] = true
			s.summary.KeptLibraries++
		default:
			if err := s.checkFits("the library "+name, len(code)); err != nil {
				return err
			}
			add(name, "FUNCTION", "LOAD", "REPLACE", code)
			loaded++
		}
	}
	if err := s.apply(ctx, steps); err != nil {
		return err
	}
	s.libraries = libraries
	s.summary.Libraries += loaded
	return nil
}

func (s *sender) existingLibraries(ctx context.Context) (map[string]bool, error) {
	replies, err := s.target.ask(ctx, []any{"FUNCTION", "LIST"})
	if err != nil {
		return nil, err
	}
	names := map[string]bool{}
	list, _ := replies[0].([]any)
	for _, library := range list {
		if fields, _ := library.([]any); len(fields) > 1 {
			names[fmt.Sprint(fields[1])] = true
		}
	}
	return names, nil
}
