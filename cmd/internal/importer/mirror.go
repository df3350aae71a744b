package importer

import (
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/redoubt-kv/redoubt/cmd/internal/aof"
	"github.com/redoubt-kv/redoubt/cmd/internal/printable"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/rdb"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/snapshot"
)

// keyName is a key and its database.
type keyName struct {
	db  int
	key string
}

func (k keyName) String() string { return fmt.Sprintf("key %.128q of database %d", k.key, k.db) }

// mirror holds the source's data as its history leaves them. Nothing expires in it:
// the history says when a key went, and may well renew one whose deadline is past by now.
type mirror struct {
	state  *engine.State
	runner engine.Runner
	reply  resp.Writer
	db     int // as last selected
	now    func() int64
	warnf  func(format string, args ...any)
}

func newMirror(now func() int64, warnf func(string, ...any)) *mirror {
	m := &mirror{state: engine.NewState(engine.NewTable(), &engine.Host{Observer: deaf{}}, rand.Uint64()), now: now, warnf: warnf}
	m.state.BeginReplay()
	return m
}

// visit reads a snapshot. It takes the functions and scripts, and passes on the keys.
func (m *mirror) visit(file *rdb.Reader, key func(int, []byte, engine.Entry) error) error {
	return snapshot.Visit(file, m.state, snapshot.Visitor{
		Key: key,
		Library: func(code []byte) error {
			_, err := m.do(0, words("FUNCTION", "LOAD", string(code)), nil)
			return err
		},
		Aux: func(name string, value []byte) (err error) {
			switch name {
			case "lua": // before Redis 7, an EVALSHA may follow
				_, err = m.do(0, words("SCRIPT", "LOAD", string(value)), nil)
			case "repl-stream-db": // a replica passes on its master's stream, with no SELECT first
				m.db, err = strconv.Atoi(string(value))
			}
			return err
		},
		ModuleData: func(module string) {
			m.warnf("what the module %s stored outside of keys was skipped", module)
		},
	})
}

func (m *mirror) insert(db int, key []byte, e engine.Entry) error {
	if !m.state.Insert(db, key, e) {
		return errDuplicate
	}
	return nil
}

func (m *mirror) all() iter.Seq2[keyName, engine.Entry] {
	return func(yield func(keyName, engine.Entry) bool) {
		for db := range engine.Databases {
			for key, e := range m.state.AllStored(db) {
				if !yield(keyName{db, key}, e) {
					return
				}
			}
		}
	}
}

// libraries returns the code of each library of functions, by name.
func (m *mirror) libraries() map[string]string {
	list, _ := m.do(0, words("FUNCTION", "LIST", "WITHCODE"), nil) // cannot fail
	libraries := map[string]string{}
	for _, library := range list.Elems {
		fields := map[string]string{}
		for pair := range slices.Chunk(library.Elems, 2) {
			fields[string(pair[0].Text)] = string(pair[1].Text)
		}
		libraries[fields["library_name"]] = fields["library_code"]
	}
	return libraries
}

// call is a command that changes data, and the database it runs in.
type call struct {
	aof.Command
	cmd *engine.Command
	db  int
}

func (c call) failed(err error) error {
	return fmt.Errorf("at offset %d, %s: %w", c.Offset, c.describe(), err)
}

// describe names the command and its key, and shows no values.
func (c call) describe() string {
	name := printable.Text(strings.ToUpper(string(engine.Clip(c.Args[0]))))
	if c.cmd != nil {
		if refs, _ := c.cmd.KeysOf(c.Args); len(refs) > 0 {
			return fmt.Sprintf("%s of %v", name, keyName{c.db, string(c.Args[refs[0].Index])})
		}
	}
	return name
}

// resolve appends the commands that change data to calls, all or none, and follows SELECT.
func (m *mirror) resolve(calls []call, commands []aof.Command) ([]call, error) {
	before := len(calls)
	for _, command := range commands {
		c := call{Command: command, db: m.db}
		translated, err := m.translate(command.Args)
		for i := 0; i < len(translated) && err == nil; i++ {
			c.Args = translated[i]
			if c.cmd, err = m.lookup(c.Args); err == nil && c.cmd.FullName == "select" {
				m.db, err = strconv.Atoi(string(c.Args[1]))
			} else {
				calls = append(calls, c)
			}
		}
		if err != nil {
			return calls[:before], c.failed(err)
		}
	}
	return calls, nil
}

// lookup returns the command along with an error, if its keys can be named.
func (m *mirror) lookup(args [][]byte) (*engine.Command, error) {
	switch cmd, err := m.state.Table.Lookup(args); {
	case cmd == nil:
		return nil, errors.New("Redoubt has no such command")
	case err != nil:
		return nil, err
	case cmd.FullName == "select":
		return cmd, nil
	case cmd.Flags&engine.Admin != 0 || cmd.Flags&(engine.Write|engine.MayReplicate) == 0 && cmd.Group != "scripting":
		return cmd, errors.New("this is no command that Redis logs")
	case m.db < 0 || m.db >= engine.Databases:
		return cmd, fmt.Errorf("Redoubt has only databases 0 to %d", engine.Databases-1)
	default:
		return cmd, nil
	}
}

// run replays a call. Redis logs only what succeeded, so an error means that the
// mirror would no longer match.
func (m *mirror) run(c call, tracer engine.Tracer) error {
	_, err := m.do(c.db, c.Args, tracer)
	switch {
	case err == nil:
		return nil
	case strings.HasPrefix(c.cmd.FullName, "eval") && !strings.HasPrefix(err.Error(), "NOSCRIPT"):
		// Before Redis 5, a script was logged as such, even if it wrote and then failed.
		m.warnf("a script failed when replayed, as it may have in Redis: %v", err)
		return nil
	}
	return c.failed(err)
}

// do returns a reply that is good until the next command.
func (m *mirror) do(db int, args [][]byte, tracer engine.Tracer) (resp.Value, error) {
	if now := m.now(); now > m.state.Clock() {
		m.runner.Begin(m.state, uint64(now), now, 0)
	}
	m.reply.Reset()
	if m.runner.Apply(m.state, 0, &engine.Op{DB: db, Args: args}, &m.reply, tracer) {
		return resp.Value{}, errors.New("it would block")
	}
	reply, err := resp.Parse(m.reply.Bytes())
	if reply.Kind == '-' {
		err = errors.New(printable.Text(string(reply.Text)))
	}
	return reply, err
}

func words(texts ...string) [][]byte {
	args := make([][]byte, len(texts))
	for i, text := range texts {
		args[i] = []byte(text)
	}
	return args
}

// deaf is the Observer of an engine without clients. A panic shows as an error reply.
type deaf struct{}

func (deaf) Push(uint64, func(*resp.Writer)) {}
func (deaf) Wake(uint64, []byte)             {}
func (deaf) KeyChanged([]byte, uint64)       {}
func (deaf) Flushed()                        {}
func (deaf) Panicked(string, any, []byte)    {}
