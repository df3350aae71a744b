package scripting

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/lua"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
)

// A body is kept if it stays within these limits. They are no settings, so that whether it
// is kept, and hence what a call costs, depends on nothing but the library's source.
// Being in proportion to the library's size, they also bound the work that no call pays for:
// running each body when a snapshot is loaded, and once more for the log.
const (
	bodyStepsPerByte = 16
	bodyBytesPerByte = 32
	maxBodyBytes     = 8 << 20
	maxBodyDepth     = 200
)

// A library has room for so many instances: as many as fit in half its size.
const (
	minInstances = 2
	maxInstances = 16
)

// instances holds what a library's body builds, so that a call need not run it. They are
// made on first use, and are not replicated state: a call cannot tell one from another.
type instances struct {
	steps, bytes int64 // of one
	// The log has one to itself, so that reads cannot make it build another.
	forLog, forReads chan *vm.Instance
}

func (l *library) bodyLimits() vm.Limits {
	size := l.size()
	return vm.Limits{Steps: size * bodyStepsPerByte, Memory: min(size*bodyBytesPerByte, maxBodyBytes), Depth: maxBodyDepth}
}

// instantiate runs l's body in a sandbox of its own. It returns nil if that cannot be kept.
func (l *library) instantiate() (in *vm.Instance, steps int64) {
	limits := l.bodyLimits()
	box := lua.NewPool(newFunctionHost).Get(limits.Depth)
	var callbacks []*vm.Function
	box.Run(limits, func() {
		failure := box.Host.runBody(l, func(r registration) { callbacks = append(callbacks, r.callback) })
		if failure == nil && len(callbacks) == len(l.functions) {
			in = box.Keep(box.Host.libraryGlobals, callbacks, limits.Memory)
		}
	})
	return in, box.Spent()
}

// planInstances finds out whether l's body can be kept, and returns the steps that took.
func (l *library) planInstances() int64 {
	in, steps := l.instantiate()
	if in != nil {
		count := min(max(l.size()/2/in.Size(), minInstances), maxInstances)
		l.instances = &instances{steps, in.Size(), make(chan *vm.Instance, 1), make(chan *vm.Instance, count-1)}
		l.footprint += count * in.Size()
	}
	return steps
}

func (is *instances) idle(c *core.Ctx) chan *vm.Instance {
	if c.ReadOnly {
		return is.forReads
	}
	return is.forLog
}

// takeInstance returns an instance that no other call is using.
func (l *library) takeInstance(c *core.Ctx) *vm.Instance {
	select {
	case in := <-l.instances.idle(c):
		return in
	default:
	}
	// Replicas differ in whether they get here, so the log may not count it.
	if c.ReadOnly {
		c.Visit(l.instances.steps)
		c.Borrow(l.instances.bytes)
	}
	in, _ := l.instantiate()
	return in
}

func (l *library) returnInstance(c *core.Ctx, in *vm.Instance) {
	in.Reset()
	select {
	case l.instances.idle(c) <- in:
	default:
	}
}
