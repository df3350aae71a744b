package enginetest

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// PlayTranscripts plays the *.txt files of dir against server, each file and
// each section as a subtest.
func PlayTranscripts(t *testing.T, dir string, server Server) { playAll(t, dir, server, false) }

// RecordTranscripts is PlayTranscripts, but writes the server's replies into
// the files wherever a command has none.
func RecordTranscripts(t *testing.T, dir string, server Server) { playAll(t, dir, server, true) }

// TranscriptCommands returns the commands in the *.txt files of dir.
func TranscriptCommands(t *testing.T, dir string) (steps []Step) {
	for _, path := range transcriptPaths(t, dir) {
		file, err := loadTranscript(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, s := range file.sections {
			for _, a := range s.actions {
				if a.args != nil {
					steps = append(steps, Step{a.args, a.marks})
				}
			}
		}
	}
	return steps
}

func transcriptPaths(t *testing.T, dir string) []string {
	paths, _ := filepath.Glob(filepath.Join(dir, "*.txt"))
	if len(paths) == 0 {
		t.Fatalf("no transcripts in %s", dir)
	}
	return paths
}

func playAll(t *testing.T, dir string, server Server, record bool) {
	for _, path := range transcriptPaths(t, dir) {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".txt"), func(t *testing.T) {
			file, err := loadTranscript(path)
			if err != nil {
				t.Fatal(err)
			}
			p := &playback{file: file, server: server, record: record}
			for _, s := range file.sections {
				if s.marks.RunsOn(server.Dialect()) {
					t.Run(s.name, func(t *testing.T) {
						if err := p.section(s); err != nil {
							t.Error(err)
						}
					})
				}
			}
			if p.recorded {
				if err := os.WriteFile(path, []byte(strings.Join(file.lines, "\n")), 0o644); err != nil {
					t.Error(err)
				}
			}
		})
	}
}

type playback struct {
	file             *transcript
	server           Server
	record, recorded bool
	conns            map[string]Conn
	mismatches       []error
}

// section returns every wrong reply up to the first failure that leaves a
// connection out of step.
func (p *playback) section(s *section) error {
	p.conns, p.mismatches = map[string]Conn{}, nil
	err := p.server.Reset()
	for _, a := range s.actions {
		if err == nil && a.marks.RunsOn(p.server.Dialect()) {
			err = p.locate(a, p.perform(a))
		}
	}
	for name, conn := range p.conns {
		if err == nil {
			if err = expectSilence(conn); err != nil {
				err = fmt.Errorf("%s: at the end, on connection %q: %w", p.file.path, name, err)
			}
		}
	}
	for _, conn := range p.conns {
		err = errors.Join(err, conn.Close())
	}
	return errors.Join(append(p.mismatches, err)...)
}

func (p *playback) locate(a *action, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s:%d: %.200s\n%w", p.file.path, a.line, p.file.lines[a.line-1], err)
}

func (p *playback) perform(a *action) (err error) {
	if a.sleep != 0 {
		p.server.Sleep(a.sleep)
		return nil
	}
	conn := p.conns[a.conn]
	if conn == nil {
		if conn, err = p.server.Dial(); err != nil {
			return err
		}
		p.conns[a.conn] = conn
	}
	if a.close {
		delete(p.conns, a.conn)
		return conn.Close()
	}
	if a.args != nil {
		if err := conn.Send(a.args); err != nil {
			return err
		}
	}
	if len(a.want) == 0 && !a.silent {
		return p.fillIn(a, conn)
	}
	return p.check(a, conn)
}

func (p *playback) check(a *action, conn Conn) error {
	for i, want := range a.want {
		got, err := conn.Receive()
		if err != nil {
			return err
		}
		if !(matcher{a.marks, p.server.Dialect()}).reply(want, got) {
			p.mismatches = append(p.mismatches, p.locate(a, fmt.Errorf(" got: %.2000s\nwant: %.2000s", Format(got), a.wantText[i])))
		}
	}
	if a.silent {
		return expectSilence(conn)
	}
	return nil
}

func expectSilence(conn Conn) error {
	replies, err := Drain(conn)
	if err == nil && len(replies) > 0 {
		return fmt.Errorf("unexpected %.2000s", Format(replies[0]))
	}
	return err
}

// fillIn handles an exchange for which the file gives no reply.
func (p *playback) fillIn(a *action, conn Conn) error {
	replies, err := Drain(conn)
	if err != nil {
		return err
	}
	var text string
	for _, v := range replies {
		text += "\n" + Format(v)
	}
	switch {
	case len(replies) == 0 && a.args == nil:
		text = "\n(nothing)"
	case len(replies) == 0:
		text = "\n(blocked)"
	case a.args != nil && strings.EqualFold(a.args[0], "hello") && replies[0].Kind != '-':
		text = "\n*" // it describes the server and the connection
	}
	if p.record {
		p.file.lines[a.line-1] += text
		p.recorded = true
	} else {
		p.mismatches = append(p.mismatches, p.locate(a, fmt.Errorf("the file gives no reply; got:%.2000s", text)))
	}
	return nil
}
