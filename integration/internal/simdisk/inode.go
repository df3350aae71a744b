package simdisk

import (
	"bytes"
	"maps"
	"slices"
)

// inode is a directory, a file or a record: as processes see it, and as it is durable.
type inode struct {
	names, durableNames map[string]*inode // nil unless it is a directory
	changes             []change          // from durableNames to names

	data, durableData contents
	dirty             []int // the sectors in which they may differ

	record, durableRecord []byte

	opens   int
	removed bool
}

// change is one atomic step in a directory: a name goes, one comes, or both.
type change struct {
	remove, add string
	added       *inode
}

func (c change) apply(names map[string]*inode) {
	delete(names, c.remove)
	if c.added != nil {
		names[c.add] = c.added
	}
}

func newDir() *inode { return &inode{names: map[string]*inode{}, durableNames: map[string]*inode{}} }

func (in *inode) isDir() bool { return in.names != nil }

func (in *inode) change(c change) {
	c.apply(in.names)
	in.changes = append(in.changes, c)
}

func (in *inode) write(p []byte, at int64) { in.data.write(p, at, in.markDirty) }

func (in *inode) truncate() {
	for i := range in.data.sectors {
		in.markDirty(i)
	}
	in.data = contents{}
}

func (in *inode) markDirty(i int) {
	if in.data.sector(i) == in.durableData.sector(i) { // else it is listed already
		in.dirty = append(in.dirty, i)
	}
}

func (in *inode) sync() {
	for _, c := range in.changes {
		c.apply(in.durableNames)
	}
	for _, i := range in.dirty {
		in.durableData.set(i, in.data.sector(i))
	}
	in.changes, in.dirty = nil, in.dirty[:0]
	in.durableData.size, in.durableRecord = in.data.size, in.record
}

// salvage returns a durable copy of the tree, with the unsynced parts that survive.
func (in *inode) salvage(survives func() bool) *inode {
	if !in.isDir() {
		data, record := mix(&in.durableData, &in.data, survives), in.durableRecord
		if !bytes.Equal(in.record, record) && survives() {
			record = in.record
		}
		return &inode{data: data, durableData: data.clone(), record: record, durableRecord: record}
	}
	names := maps.Clone(in.durableNames)
	for _, c := range in.changes {
		if survives() {
			c.apply(names)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(names)) { // sorted, so that a seed fixes the outcome
		names[name] = names[name].salvage(survives)
	}
	return &inode{names: names, durableNames: maps.Clone(names)}
}

// recount returns the size of the tree, and forgets who has its files open.
func (in *inode) recount() int64 {
	in.opens = 0
	size := in.data.size
	for _, child := range in.names {
		size += child.recount()
	}
	return size
}
