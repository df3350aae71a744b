package enginetest

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"regexp"
	"strconv"
	"strings"
	"unicode"
)

var poolLine = regexp.MustCompile(`^\$(\w+)\s*=(.*)$`)

// expr is a parsed part of a template. It draws some arguments.
type expr func(d *draw) []string

// draw is the state of one use of a template.
type draw struct {
	*rand.Rand
	kept map[string][]string // by $pool#n
}

type template struct {
	commands []expr
	marks    Marks
	weight   int
}

// templateFile is a parsed .gen file.
type templateFile struct {
	pools     map[string]expr
	templates []template
}

func loadTemplates(path string, inherited map[string]expr) (*templateFile, error) {
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	f := &templateFile{pools: map[string]expr{}}
	maps.Copy(f.pools, inherited)
	for i, line := range strings.Split(string(content), "\n") {
		if err := f.parseLine(strings.TrimSpace(line)); err != nil {
			return nil, fmt.Errorf("%s:%d: %w", path, i+1, err)
		}
	}
	return f, nil
}

func (f *templateFile) parseLine(line string) error {
	if line == "" || line[0] == '#' {
		return nil
	}
	p := &templateParser{scanner: scanner{rest: line}, pools: f.pools}
	if parts := poolLine.FindStringSubmatch(line); parts != nil {
		p.rest = parts[2]
		f.pools[parts[1]] = p.choice()
	} else {
		t := template{weight: 1}
		p.marks = &t.marks
		for more := true; more; more = p.accept(";") {
			t.commands = append(t.commands, p.sequence(&t.weight))
		}
		f.templates = append(f.templates, t)
	}
	if p.more() {
		p.failf("unexpected text")
	}
	return p.err
}

type templateParser struct {
	scanner
	pools map[string]expr
	marks *Marks // nil in a pool
}

func (p *templateParser) choice() expr {
	var options []expr
	var weights []int
	for more := true; more; more = p.accept("|") {
		weight := 1
		options = append(options, p.sequence(&weight))
		weights = append(weights, weight)
	}
	return func(d *draw) []string { return options[pick(d.Rand, weights)](d) }
}

// pick returns an index with a likelihood in proportion to its weight.
func pick(r *rand.Rand, weights []int) int {
	total := 0
	for _, w := range weights {
		total += w
	}
	i := 0
	for n := r.IntN(total); n >= weights[i]; i++ {
		n -= weights[i]
	}
	return i
}

func (p *templateParser) sequence(weight *int) expr {
	var words []expr
	for p.more() && !p.at("|)];") {
		if !p.accept("@") {
			words = append(words, p.word())
			continue
		}
		name := p.until("|)];")
		if n, err := strconv.Atoi(name); err == nil && n > 0 {
			*weight = n
		} else if p.marks == nil || !p.marks.set(name) {
			p.failf("@%s is no mark of a template", name)
		}
	}
	return func(d *draw) (args []string) {
		for _, word := range words {
			args = append(args, word(d)...)
		}
		return args
	}
}

// word parses parts with no space between them, and a count of repeats.
func (p *templateParser) word() expr {
	var parts []expr
	for p.rest != "" && !p.at(" \t|)];{") {
		parts = append(parts, p.part())
	}
	count := func(*draw) int { return 1 }
	if p.accept("{") {
		count = p.between(",", "}")
	}
	return func(d *draw) (args []string) {
		for range count(d) {
			var joined []string
			for _, part := range parts {
				drawn := part(d)
				if len(joined) > 0 && len(drawn) > 0 {
					joined[len(joined)-1] += drawn[0]
					drawn = drawn[1:]
				}
				joined = append(joined, drawn...)
			}
			args = append(args, joined...)
		}
		return args
	}
}

// between parses a number or a range of them, and then closer.
func (p *templateParser) between(separator, closer string) func(*draw) int {
	lo := p.number()
	hi := lo
	if separator != "" && p.accept(separator) {
		hi = p.number()
	}
	if p.expect(closer); hi < lo {
		p.failf("empty range")
	}
	return func(d *draw) int { return lo + d.IntN(hi-lo+1) }
}

func (p *templateParser) part() expr {
	switch {
	case p.accept("("):
		group := p.choice()
		p.expect(")")
		return group
	case p.accept("["):
		group := p.choice()
		p.expect("]")
		return func(d *draw) []string {
			if d.IntN(2) == 0 {
				return nil
			}
			return group(d)
		}
	case p.accept("<"):
		n := p.between("..", ">")
		return func(d *draw) []string { return []string{strconv.Itoa(n(d))} }
	case p.accept("$"):
		return p.pool()
	case p.at(`"'`):
		return p.quotedPart()
	}
	text := p.until(`|()[]{<$;"'`)
	return func(*draw) []string { return []string{text} }
}

func (p *templateParser) quotedPart() expr {
	text, count := p.quoted(), func(*draw) int { return 1 }
	if p.accept("*<") {
		count = p.between("..", ">")
	} else if p.accept("*") {
		count = p.between("", "")
	}
	return func(d *draw) []string { return []string{strings.Repeat(text, count(d))} }
}

func (p *templateParser) pool() expr {
	name := p.span(func(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) || r == '_' })
	pool := p.pools[name]
	if pool == nil {
		p.failf("no pool $%s above this line", name)
	}
	if !p.accept("#") {
		return pool
	}
	name += "#" + strconv.Itoa(p.number())
	return func(d *draw) []string {
		if _, drawn := d.kept[name]; !drawn {
			d.kept[name] = pool(d)
		}
		return d.kept[name]
	}
}
