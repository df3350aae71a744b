package engine

import (
	"cmp"

	"github.com/redoubt-kv/redoubt/engine/internal/acl"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/server"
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

// Malformed returns the error of a CONFIG SET or an ACL SETUSER that cannot succeed at the
// State's feature level, and nil for any other command. What it stumbles on may be a secret,
// so the server gives that error itself, and keeps the command out of the log.
func Malformed(s *State, args [][]byte) error {
	return cmp.Or(server.Malformed(s, args), acl.Malformed(s, args))
}

// Redact returns a command as it may be shown, without whatever is or may be a secret.
// It leaves args as they are.
func Redact(table *Table, args [][]byte) [][]byte { return acl.Redact(table, args) }
