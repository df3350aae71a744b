package enginetest

import (
	"errors"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
)

const (
	// mutateOneIn is how rarely a command is mutated.
	mutateOneIn = 12
	// commonOneIn is how rarely a template of common.gen is drawn.
	commonOneIn = 20
)

// Step is one generated command.
type Step struct {
	Args []string
	Marks
}

// Templates holds the .gen files of a folder.
type Templates struct {
	common   *templateFile
	families map[string]*templateFile
}

// LoadTemplates reads the .gen files of dir.
func LoadTemplates(dir string) (*Templates, error) {
	common, err := loadTemplates(filepath.Join(dir, "common.gen"), nil)
	if err != nil {
		return nil, err
	}
	if common.pools["junk"] == nil {
		return nil, errors.New("common.gen has no pool $junk")
	}
	t := &Templates{common: common, families: map[string]*templateFile{}}
	paths, _ := filepath.Glob(filepath.Join(dir, "*.gen"))
	for _, path := range paths {
		if name := strings.TrimSuffix(filepath.Base(path), ".gen"); name != "common" {
			if t.families[name], err = loadTemplates(path, common.pools); err != nil {
				return nil, err
			}
		}
	}
	return t, nil
}

// Families returns the names of the files but common.gen, sorted.
func (t *Templates) Families() []string { return slices.Sorted(maps.Keys(t.families)) }

// Generate returns at least length commands from the templates of families and
// of common.gen that run on dialect. It returns none if the families have no such.
func (t *Templates) Generate(r *rand.Rand, dialect Dialect, length int, families ...string) (steps []Step) {
	var decks []deck
	for _, name := range families {
		if d := newDeck(t.families[name], dialect); len(d.templates) > 0 {
			decks = append(decks, d)
		}
	}
	common := newDeck(t.common, dialect)
	for len(decks) > 0 && len(steps) < length {
		d := decks[r.IntN(len(decks))]
		if r.IntN(commonOneIn) == 0 {
			d = common
		}
		for _, step := range d.templates[pick(r, d.weights)].expand(r) {
			if !step.Exact && r.IntN(mutateOneIn) == 0 {
				step.Args = t.Mutate(r, step.Args)
			}
			steps = append(steps, step)
		}
	}
	return steps
}

// Samples returns the commands of one use of every template, unmutated.
func (t *Templates) Samples(r *rand.Rand) (steps []Step) {
	all := slices.Clone(t.common.templates)
	for _, name := range t.Families() {
		all = append(all, t.families[name].templates...)
	}
	for _, template := range all {
		steps = append(steps, template.expand(r)...)
	}
	return steps
}

type deck struct {
	templates []template
	weights   []int
}

func newDeck(f *templateFile, dialect Dialect) (d deck) {
	for _, t := range f.templates {
		if t.marks.RunsOn(dialect) {
			d.templates, d.weights = append(d.templates, t), append(d.weights, t.weight)
		}
	}
	return d
}

func (t template) expand(r *rand.Rand) (steps []Step) {
	d := &draw{r, map[string][]string{}}
	for _, command := range t.commands {
		if args := command(d); len(args) > 0 {
			steps = append(steps, Step{args, t.marks})
		}
	}
	return steps
}

// Junk draws an argument from the pool $junk.
func (t *Templates) Junk(r *rand.Rand) string {
	return strings.Join(t.common.pools["junk"](&draw{r, map[string][]string{}}), "")
}

// Mutate returns args with one argument dropped, added, repeated, swapped or
// replaced with junk. The command's name stays.
func (t *Templates) Mutate(r *rand.Rand, args []string) []string {
	args = slices.Clone(args)
	if len(args) == 1 {
		return append(args, t.Junk(r))
	}
	i, j := 1+r.IntN(len(args)-1), 1+r.IntN(len(args)-1)
	switch r.IntN(6) {
	case 0:
		return slices.Delete(args, i, i+1)
	case 1:
		return slices.Insert(args, i+1, t.Junk(r))
	case 2:
		return append(args, args[i])
	case 3:
		args[i], args[j] = args[j], args[i]
	default:
		args[i] = t.Junk(r)
	}
	return args
}
