package store

import (
	"slices"
	"sort"

	"github.com/hashicorp/raft"
)

// outline is all that there is to know of the log's entries, apart from their data.
// It may reach beyond either end of the log.
type outline struct {
	first uint64   // the index of sizes[0]
	sizes []uint32 // of each entry's data
	runs  []run
}

// A run is the entries from first up to the next run, which share a term and a type.
type run struct {
	first, term uint64
	kind        raft.LogType
}

// add makes e the last entry.
func (o *outline) add(e *raft.Log) {
	if e.Index-o.first > uint64(len(o.sizes)) {
		*o = outline{first: e.Index}
	}
	o.sizes = append(o.sizes[:e.Index-o.first], uint32(len(e.Data)))
	n := len(o.runs)
	for n > 0 && o.runs[n-1].first >= e.Index {
		n--
	}
	o.runs = o.runs[:n]
	if n == 0 || o.runs[n-1].term != e.Term || o.runs[n-1].kind != e.Type {
		o.runs = append(o.runs, run{e.Index, e.Term, e.Type})
	}
}

// dropBefore forgets the entries before one that it has. It ignores any other index.
func (o *outline) dropBefore(index uint64) {
	if gone := index - o.first; 0 < gone && gone < uint64(len(o.sizes)) {
		*o = outline{index, slices.Clone(o.sizes[gone:]), slices.Clone(o.runs[o.runAt(index):])}
	}
}

func (o *outline) runAt(index uint64) int {
	return sort.Search(len(o.runs), func(i int) bool { return o.runs[i].first > index }) - 1
}

// entry returns one that was added, without its data.
func (o *outline) entry(index uint64) (e raft.Log, size int) {
	r := o.runs[o.runAt(index)]
	return raft.Log{Index: index, Term: r.term, Type: r.kind}, int(o.sizes[index-o.first])
}
