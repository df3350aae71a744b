package scripting

import (
	"maps"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/codec"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

const (
	librariesPart = core.FunctionsPart
	engineName    = "LUA"
	libraryChunk  = "@user_function"
	functionBytes = 128
	// exportBytes is what a function takes in its library's list and among the exports.
	exportBytes = 256

	errLibrariesShare core.Error = "OOM command not allowed: the function libraries would need more memory than the smallest node has for them"
)

// library is immutable once it is among the libraries.
type library struct {
	name      string
	source    string
	chunk     *vm.Chunk
	functions []function // in the order of their registration
	instances *instances // nil if each call has to run the body
	footprint int64      // see codeFootprint
}

type function struct {
	name        string
	description string
	described   bool
	flags       flags
}

// key is how functions are told apart: in any letter case. Names are ASCII.
func (f function) key() string { return strings.ToLower(f.name) }

func (f function) size() int64 { return int64(functionBytes + len(f.name) + len(f.description)) }

func (l *library) add(f function) {
	l.functions = append(l.functions, f)
	l.footprint += int64(exportBytes + 2*len(f.name) + len(f.description))
}

func (l *library) size() int64 {
	size := int64(codeOverhead + len(l.source) + l.chunk.Size())
	for _, f := range l.functions {
		size += f.size()
	}
	return size
}

// export is a function and its library.
type export struct {
	function
	library *library
	index   int // into its functions
}

// libraries is the replicated set of function libraries.
type libraries struct {
	byName    map[string]*library
	exports   map[string]export // by function.key
	size      int64
	footprint int64
}

func newLibraries() core.Part { return emptyLibraries() }

func emptyLibraries() *libraries {
	return &libraries{byName: map[string]*library{}, exports: map[string]export{}}
}

func librariesOf(s *core.State) *libraries { return s.Part(librariesPart).(*libraries) }

// Fork implements core.Forkable.
func (ls *libraries) Fork() core.Part {
	return &libraries{maps.Clone(ls.byName), maps.Clone(ls.exports), ls.size, ls.footprint}
}

func (ls *libraries) sorted() []*library {
	return slices.SortedFunc(maps.Values(ls.byName), func(a, b *library) int { return strings.Compare(a.name, b.name) })
}

func (ls *libraries) remove(l *library) {
	delete(ls.byName, l.name)
	for _, f := range l.functions {
		delete(ls.exports, f.key())
	}
	ls.size -= l.size()
	ls.footprint -= l.footprint
}

// install adds libraries whose names and functions differ from each other's,
// replacing those of the same names. On an error it changes nothing.
func (ls *libraries) install(fresh []*library, maxSize, maxFootprint int64) error {
	replaced, size, footprint := map[*library]bool{}, ls.size, ls.footprint
	for _, l := range fresh {
		size, footprint = size+l.size(), footprint+l.footprint
		if old := ls.byName[l.name]; old != nil {
			replaced[old], size, footprint = true, size-old.size(), footprint-old.footprint
		}
	}
	for _, l := range fresh {
		for _, f := range l.functions {
			if other, taken := ls.exports[f.key()]; taken && !replaced[other.library] {
				return core.Errorf("Function %s already exists", f.name)
			}
		}
	}
	if size > max(maxSize, ls.size) {
		return errLibrariesSize()
	}
	if footprint > max(maxFootprint, ls.footprint) {
		return errLibrariesShare
	}
	for old := range replaced {
		ls.remove(old)
	}
	for _, l := range fresh {
		ls.byName[l.name] = l
		for i, f := range l.functions {
			ls.exports[f.key()] = export{f, l, i}
		}
	}
	ls.size, ls.footprint = size, footprint
	return nil
}

func errLibrariesSize() error {
	return core.Errorf("function libraries would exceed %s", librariesSize.Name)
}

func (ls *libraries) checkAbsent(name string) error {
	if ls.byName[name] != nil {
		return core.Errorf("Library '%s' already exists", name)
	}
	return nil
}

// Freeze implements core.Part. It stores what each library registered, so that
// loading cannot meet a budget lowered since.
func (ls *libraries) Freeze() func(w *rdb.Writer) {
	all := ls.sorted()
	return func(w *rdb.Writer) {
		w.Len(uint64(len(all)))
		for _, l := range all {
			w.String(l.source)
			w.Len(uint64(len(l.functions)))
			for _, f := range l.functions {
				w.String(f.name)
				w.Byte(byte(f.flags))
				if f.described {
					w.Len(1)
					w.String(f.description)
				} else {
					w.Len(0)
				}
			}
		}
	}
}

// Export implements core.Exporter. FUNCTION DUMP has the same records.
func (ls *libraries) Export() func(w *rdb.Writer) {
	all := ls.sorted()
	return func(w *rdb.Writer) {
		for _, l := range all {
			w.Byte(rdb.OpFunction2)
			w.String(l.source)
		}
	}
}

// Load implements core.Part.
func (ls *libraries) Load(_ *core.State, r *rdb.Reader) {
	codec.Repeat(r, func() {
		l, err := compileLibrary(r.String(), vm.Compile, ls.checkAbsent)
		if err == nil {
			codec.Repeat(r, func() {
				f := function{name: r.String(), flags: flags(r.Byte()) & (undeclared - 1)}
				if f.described = r.Len() > 0; f.described {
					f.description = r.String()
				}
				l.add(f)
			})
			l.planInstances()
			err = ls.install([]*library{l}, unlimited, unlimited)
		}
		if err != nil {
			r.Fail(err)
		}
	})
}

const unlimited = 1 << 62

// compileLibrary returns a library without its functions, if admit allows its name.
func compileLibrary(source string, compile compiler, admit func(name string) error) (*library, error) {
	name, text, err := parseLibrary(source)
	if err == nil {
		err = admit(name)
	}
	if err != nil {
		return nil, err
	}
	chunk, err := compile(text, libraryChunk)
	if err != nil {
		return nil, core.Errorf("Error compiling function: %v", err)
	}
	return &library{name: name, source: source, chunk: chunk, footprint: codeFootprint(source, chunk)}, nil
}

func (ls *libraries) ReportMemory(field func(string, any)) {
	field("number_of_functions", len(ls.exports))
	field("number_of_libraries", len(ls.byName))
	field("used_memory_functions", ls.size)
}
