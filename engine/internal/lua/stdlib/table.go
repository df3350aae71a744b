package stdlib

import "github.com/redoubt-kv/redoubt/engine/internal/lua/vm"

func tableLibrary(s *vm.State) *vm.Table {
	return newLibrary(s, vm.Library{
		vm.Func("concat", tableConcat),
		vm.Func("foreach", forEach),
		vm.Func("foreachi", forEachItem),
		vm.Func("getn", func(s *vm.State) int { return s.Return(vm.Number(s.CheckTable(1).Len(s))) }),
		vm.Func("maxn", maxKey),
		vm.Func("insert", tableInsert),
		vm.Func("remove", tableRemove),
		vm.Func("setn", func(s *vm.State) int { s.CheckTable(1); s.Errorf("'setn' is obsolete"); return 0 }),
		vm.Func("sort", tableSort),
	})
}

func tableConcat(s *vm.State) int {
	separator, t := s.OptString(2, ""), s.CheckTable(1)
	first, last := s.OptInt(3, 1), s.OptInt(4, t.Len(s))
	out := s.NewBuffer()
	for i := first; i <= last; i++ {
		s.Charge(2)
		text, ok := s.ToString(t.Item(s, i))
		if !ok {
			s.Errorf("invalid value (%s) at index %d in table for 'concat'", t.Item(s, i).Type(), i)
		}
		if i > first {
			out.Add(separator)
		}
		out.Add(text)
	}
	return s.Return(out.Value())
}

func forEach(s *vm.State) int {
	t, fn := s.CheckTable(1), s.CheckFunction(2)
	for key, value := range t.All(s) {
		if result := s.Apply(fn, key, value); result != vm.Nil {
			return s.Return(result)
		}
	}
	return 0
}

func forEachItem(s *vm.State) int {
	t, fn := s.CheckTable(1), s.CheckFunction(2)
	for i := range t.Len(s) {
		if result := s.Apply(fn, vm.Number(i+1), t.Item(s, i+1)); result != vm.Nil {
			return s.Return(result)
		}
	}
	return 0
}

func maxKey(s *vm.State) int {
	var highest vm.Number
	for key := range s.CheckTable(1).All(s) {
		if n, ok := key.(vm.Number); ok && n > highest {
			highest = n
		}
	}
	return s.Return(highest)
}

func tableInsert(s *vm.State) int {
	t := s.CheckTable(1)
	end := t.Len(s) + 1
	at := end
	if s.Top() == 3 {
		at = s.CheckInt(2)
	} else if s.Top() != 2 {
		s.Errorf("wrong number of arguments to 'insert'")
	}
	for i := end; i > at; i-- {
		move(s, t, i-1, i)
	}
	t.SetItem(s, at, vm.Detach(s.Arg(-1)))
	return 0
}

func move(s *vm.State, t *vm.Table, from, to int) {
	s.Charge(1)
	t.SetItem(s, to, t.Item(s, from))
}

func tableRemove(s *vm.State) int {
	t := s.CheckTable(1)
	last := t.Len(s)
	at := s.OptInt(2, last)
	if at < 1 || at > last {
		return 0
	}
	s.Push(t.Item(s, at))
	for ; at < last; at++ {
		move(s, t, at+1, at)
	}
	t.SetItem(s, last, vm.Nil)
	return 1
}

func tableSort(s *vm.State) int {
	sorter := sorter{s: s, t: s.CheckTable(1)}
	if s.Arg(2) != vm.Nil {
		sorter.order = s.CheckFunction(2)
	}
	sorter.sort(1, sorter.t.Len(s))
	return 0
}

// sorter is a median-of-three quicksort that makes the same comparisons as Lua
// 5.1's, in the same order: scripts see them in where equal items end up.
type sorter struct {
	s     *vm.State
	t     *vm.Table
	order *vm.Function
}

func (q sorter) at(i int) vm.Value { return q.t.Item(q.s, i) }

func (q sorter) less(a, b vm.Value) bool {
	q.s.Charge(2)
	if q.order == nil {
		return q.s.Less(a, b)
	}
	return vm.Truthy(q.s.Apply(q.order, a, b))
}

func (q sorter) swap(i, j int) {
	a, b := q.at(i), q.at(j)
	q.t.SetItem(q.s, i, b)
	q.t.SetItem(q.s, j, a)
}

// arrange swaps two items if they are out of order, and says whether it did.
func (q sorter) arrange(i, j int) bool {
	wrong := q.less(q.at(j), q.at(i))
	if wrong {
		q.swap(i, j)
	}
	return wrong
}

func (q sorter) sort(low, high int) {
	for low < high {
		q.arrange(low, high)
		middle := (low + high) / 2
		if middle > low && !q.arrange(low, middle) {
			q.arrange(middle, high)
		}
		if high-low <= 2 {
			return
		}
		// Recursing into the smaller side keeps the stack shallow.
		if split := q.partition(low, middle, high); split-low < high-split {
			q.sort(low, split-1)
			low = split + 1
		} else {
			q.sort(split+1, high)
			high = split - 1
		}
	}
}

// partition divides the items around the one in the middle, and returns its new place.
func (q sorter) partition(low, middle, high int) int {
	pivot := q.at(middle)
	q.s.Hold(pivot)
	q.swap(middle, high-1)
	for i, j := low, high-1; ; q.swap(i, j) {
		for i++; q.less(q.at(i), pivot); i++ {
			q.checkBound(i <= high)
		}
		for j--; q.less(pivot, q.at(j)); j-- {
			q.checkBound(j >= low)
		}
		if j < i {
			q.swap(high-1, i)
			q.s.Release()
			return i
		}
	}
}

func (q sorter) checkBound(inside bool) {
	if !inside {
		q.s.Errorf("invalid order function for sorting")
	}
}
