package dict

import (
	"maps"
	"math/rand/v2"
	"strings"
	"testing"
	"unsafe"
)

func inBlock(p *page[string], s string) bool {
	offset := uintptr(unsafe.Pointer(unsafe.StringData(s))) - uintptr(unsafe.Pointer(unsafe.SliceData(p.block)))
	return s == "" || offset < uintptr(len(p.block))
}

func TestGatheringKeepsEveryCloneAndBoundsTheBlocks(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	table, model := NewGathering(7, func(v *string) (bool, *string) { return true, v }), map[string]string{}
	table.gathers = true
	frozen := map[*Table[string]]map[string]string{table: model}
	buffer := make([]byte, 100)
	for step := range 100_000 {
		k := key(r.IntN(5000))
		if growing := step/20_000%2 == 0; growing || step%10 == 0 {
			value := buffer[:r.IntN(len(buffer))]
			copy(value, strings.Repeat(string(key(step)), len(value)))
			old := model[string(k)]
			table.Changed(k, table.Set(k, unsafe.String(&buffer[0], len(value))), len(old))
			model[string(k)] = string(value)
		} else if old, ok := table.Delete(k); ok {
			table.Changed(k, false, len(k)+len(old))
			delete(model, string(k))
		}
		if step%7_000 == 0 {
			clone, cloned := table.Clone(), maps.Clone(model)
			clone.Changed(k, clone.Set(k, "the clone's"), 0)
			cloned[string(k)], frozen[clone] = "the clone's", cloned
		}
		p, live := table.dir[table.slot(table.hash(k))], 0
		for _, it := range p.items {
			if live += len(it.key) + len(it.value); !inBlock(p, it.key) || !inBlock(p, it.value) {
				t.Fatalf("step %d: %s is outside its block", step, it.key)
			}
		}
		if cap(p.block) > 5*live/2+16 {
			t.Fatalf("step %d: a block of %d bytes holds %d", step, cap(p.block), live)
		}
	}
	for table, model := range frozen {
		if !maps.Equal(maps.Collect(table.All()), model) {
			t.Fatal("a table differs from its model")
		}
	}
}
