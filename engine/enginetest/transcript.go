package enginetest

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var (
	actionLine = regexp.MustCompile(`^(\w*)(?:> (.+)|<)$`)
	argRange   = regexp.MustCompile(`^(.*)\{(\d+)\.\.(\d+)\}(.*)$`)
)

// transcript is a parsed file.
type transcript struct {
	path     string
	lines    []string
	sections []*section
}

type section struct {
	name    string
	marks   Marks
	actions []*action
}

// action is a pause, the closing of a connection, or an exchange on one.
type action struct {
	line  int // counted from 1
	sleep time.Duration
	conn  string
	close bool

	args     []string // nil to read only
	marks    Marks
	want     []pattern
	wantText []string
	silent   bool // no reply is expected
}

func (a *action) isExchange() bool { return a.sleep == 0 && !a.close }

func loadTranscript(path string) (*transcript, error) {
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	t := &transcript{path: path, lines: strings.Split(string(content), "\n")}
	for i, line := range t.lines {
		if err := t.parseLine(strings.TrimSpace(line), i+1); err != nil {
			return nil, fmt.Errorf("%s:%d: %w", path, i+1, err)
		}
	}
	return t, nil
}

func (t *transcript) parseLine(line string, number int) (err error) {
	if line == "" || line[0] == '#' {
		return nil
	}
	if title, ok := strings.CutPrefix(line, "=="); ok {
		s := &section{}
		s.name = strings.TrimSpace(s.marks.cut(title))
		t.sections = append(t.sections, s)
		return nil
	}
	if len(t.sections) == 0 {
		t.sections = []*section{{name: "start"}}
	}
	s := t.sections[len(t.sections)-1]
	a := &action{line: number, marks: s.marks}
	word, operand, _ := strings.Cut(line, " ")
	switch parts := actionLine.FindStringSubmatch(line); {
	case parts != nil:
		a.conn = parts[1]
		a.args, err = parseArgs(a.marks.cut(parts[2]))
	case word == "close":
		a.conn, a.close = operand, true
	case word == "sleep":
		a.sleep, err = time.ParseDuration(operand + "ms")
	default:
		return s.parseReply(line)
	}
	s.actions = append(s.actions, a)
	return err
}

func (s *section) parseReply(line string) error {
	if len(s.actions) == 0 || !s.actions[len(s.actions)-1].isExchange() {
		return errors.New("a reply without a command")
	}
	a := s.actions[len(s.actions)-1]
	if line == "(blocked)" || line == "(nothing)" {
		a.silent = true
		return nil
	}
	p, err := parsePattern(line)
	a.want, a.wantText = append(a.want, p), append(a.wantText, line)
	return err
}

func parseArgs(line string) (args []string, err error) {
	s := &scanner{rest: line}
	for s.more() {
		if s.at(`"'`) {
			args = append(args, s.repeated())
			continue
		}
		word := s.until("")
		parts := argRange.FindStringSubmatch(word)
		if parts == nil {
			args = append(args, word)
			continue
		}
		first, _ := strconv.Atoi(parts[2])
		last, _ := strconv.Atoi(parts[3])
		for i := first; i <= last; i++ {
			args = append(args, parts[1]+strconv.Itoa(i)+parts[4])
		}
	}
	return args, s.err
}
