package engine

import (
	"github.com/redoubt-kv/redoubt/engine/internal/acl"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
)

type (
	// Users is all users at one moment. It is immutable, and needs no lock.
	Users = acl.Users
	// User is one of them.
	User = acl.User
	// Denial says why a call was refused.
	Denial = core.Denial
)

const (
	// DefaultUser is the Op.User of the default user.
	DefaultUser = acl.DefaultID
	// DefaultUserName is its name.
	DefaultUserName = acl.DefaultName
	// Guest is the Op.User that counts as the default user only while that is open to all.
	Guest = acl.GuestID
	// ErrNoAuth refuses a client that has not logged in.
	ErrNoAuth = core.ErrNoAuth
)

// UsersOf returns the users that a State has now.
func UsersOf(s *State) *Users { return acl.Of(s) }

// HashPasswords returns a client's command as it may enter an Op, with hashes for
// its passwords. It is to be applied once, and leaves args as they are.
func HashPasswords(args [][]byte) [][]byte { return acl.HashPasswords(args) }

// ChangesUsers reports whether a command may change the users.
func ChangesUsers(args [][]byte) bool { return acl.ChangesUsers(args) }
