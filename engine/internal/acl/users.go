// Package acl holds the users and their permissions, and the ACL commands that
// read and change them.
//
// A Users and each User in it are immutable: a change makes new ones. So any
// goroutine may keep and use them without a lock. Only hashes of passwords get
// here: see HashPasswords.
package acl

import (
	"maps"
	"math"
	"slices"
	"sync"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
)

const (
	// DefaultID is the default user's ID.
	DefaultID = 0
	// GuestID stands for a client that was let in without a look at the current
	// users. It is the default user while that is open to all, and else nobody.
	GuestID = math.MaxUint64
	// DefaultName is the default user's name.
	DefaultName = "default"
)

// Users is all users at one moment.
type Users struct {
	byName map[string]*User
	byID   map[uint64]*User
	first  *User // the default user, which most operations ask for
	lastID uint64
	bytes  int64 // accounted to all of them
	edited bool
}

// Of returns the users that a State has now.
func Of(s *core.State) *Users { return s.Guard().(*store).users }

// Edited reports whether any user or password has ever been set.
func (us *Users) Edited() bool { return us.edited }

// Named returns the user with that name, or nil.
func (us *Users) Named(name []byte) *User { return us.byName[string(name)] }

// WithID returns the user with that ID, or nil.
func (us *Users) WithID(id uint64) *User {
	if id == DefaultID || id == GuestID && us.first.IsOpen() {
		return us.first
	}
	return us.byID[id]
}

func (us *Users) sorted() (all []*User) {
	for _, name := range slices.Sorted(maps.Keys(us.byName)) {
		all = append(all, us.byName[name])
	}
	return all
}

// put is for a Users that nobody else has seen yet.
func (us *Users) put(u *User) {
	us.bytes += u.size() - us.byID[u.ID].size()
	us.byName[u.Name], us.byID[u.ID], us.lastID = u, u, max(us.lastID, u.ID)
	if u.ID == DefaultID {
		us.first = u
	}
}

// remove is for a Users that nobody else has seen yet.
func (us *Users) remove(u *User) {
	us.bytes -= u.size()
	delete(us.byName, u.Name)
	delete(us.byID, u.ID)
}

// store is the core.Part and core.MeteredGuard.
type store struct {
	users      *Users
	categories *categoryIndex
}

// categoryIndex caches the table's commands by category. Reads use it concurrently.
type categoryIndex struct {
	once     sync.Once // a leaf: filling commands takes no lock
	commands map[string][]*core.Command
}

func (st *store) inCategory(table *core.Table, name string) []*core.Command {
	index := st.categories
	index.once.Do(func() { index.commands = byCategory(table) })
	return index.commands[name]
}

func newStore() core.Part {
	us := &Users{byName: map[string]*User{}, byID: map[uint64]*User{}}
	us.put(&User{
		Name: DefaultName, enabled: true, noPassword: true, unrestricted: true,
		selectors: []selector{{allKeys: true, allChannels: true, allCommands: true}},
	})
	return &store{users: us, categories: new(categoryIndex)}
}

func (st *store) NameOf(user uint64) string {
	if u := st.users.WithID(user); u != nil {
		return u.Name
	}
	return ""
}

func (st *store) Check(user uint64, cmd *core.Command, args [][]byte) *core.Denial {
	return st.users.WithID(user).Check(cmd, args)
}

func (st *store) MayReadAnyKey(user uint64, cmd *core.Command, args [][]byte) bool {
	return st.users.WithID(user).mayReadAnyKey(unmetered(), cmd, args)
}

func (st *store) CheckWithin(user uint64, cmd *core.Command, args [][]byte, maxSteps int64) (*core.Denial, int64) {
	u := st.users.WithID(user)
	if u != nil && u.unrestricted {
		return nil, 0
	}
	m := meter{maxSteps: maxSteps}
	denial := u.check(&m, cmd, args)
	return denial, m.steps
}

func (st *store) MayReadAnyKeyWithin(user uint64, cmd *core.Command, args [][]byte, maxSteps int64) (bool, int64) {
	m := meter{maxSteps: maxSteps}
	may := st.users.WithID(user).mayReadAnyKey(&m, cmd, args)
	return may, m.steps
}

// Survive keeps the cluster's users through a restore, which would otherwise bring
// back revoked passwords. A cluster that has none takes the backup's.
func (st *store) Survive(restored core.Part) core.Part {
	if !st.users.edited {
		st.users = restored.(*store).users
	}
	return st
}

// Fork implements core.Forkable.
func (st *store) Fork() core.Part { return &store{users: st.users, categories: st.categories} }

// change replaces the users with a copy, for the caller to alter at once.
func (st *store) change() *Users {
	us := *st.users
	us.byName, us.byID, us.edited = maps.Clone(us.byName), maps.Clone(us.byID), true
	st.users = &us
	return &us
}

// compiled returns u, which nobody else has seen yet, ready for checks.
func (st *store) compiled(table *core.Table, u User) *User {
	for i := range u.selectors {
		u.selectors[i].compile(table, func(name string) []*core.Command { return st.inCategory(table, name) })
	}
	root := &u.selectors[0]
	u.unrestricted = root.allKeys && root.allChannels && root.allCommands && len(root.rules) == 0
	return &u
}

func byCategory(table *core.Table) map[string][]*core.Command {
	categories := map[string][]*core.Command{}
	for _, cmd := range table.All {
		for _, name := range cmd.Categories() {
			categories[name] = append(categories[name], cmd)
		}
	}
	return categories
}
