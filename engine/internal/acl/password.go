package acl

import (
	"bytes"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
)

const redacted = "(redacted)"

// hashOf is SHA-256 in hex, which ACL GETUSER shows and the # rule takes.
func hashOf(password []byte) string {
	sum := sha256.Sum256(password)
	return hex.EncodeToString(sum[:])
}

func isHash(text string) bool {
	return len(text) == 2*sha256.Size && strings.Trim(text, "0123456789abcdef") == ""
}

// IsOpen reports whether the user is on and takes any password.
func (u *User) IsOpen() bool { return u.enabled && u.noPassword }

// HasNoPassword reports whether the user has the flag nopass.
func (u *User) HasNoPassword() bool { return u.noPassword }

// Accepts reports whether password logs in as the user, which may be nil. If the
// user has nopass, and instead is not empty, it takes that one password.
func (u *User) Accepts(password []byte, instead string) bool {
	hash := []byte(hashOf(password))
	if u == nil || !u.enabled {
		return false
	}
	hashes := u.hashes
	if u.noPassword {
		if instead == "" {
			return true
		}
		hashes = []string{hashOf([]byte(instead))}
	}
	return slices.ContainsFunc(hashes, func(known string) bool { return subtle.ConstantTimeCompare(hash, []byte(known)) == 1 })
}

// HashPasswords returns a command as it may enter the log, with hashes for its
// passwords. The engine takes them in no other form. It is to be applied once,
// and leaves args as they are.
func HashPasswords(args [][]byte) [][]byte {
	switch {
	case isCall(args, "acl", "setuser"):
		args = slices.Clone(args)
		for i := 3; i < len(args); i++ {
			args[i] = hashRule(args[i])
		}
	case isCall(args, "config", "set"):
		given := args
		args = slices.Clone(args)
		for i := 3; i < len(args); i++ {
			if len(args[i]) > 0 && (keyword.Is(given[i-1], requirePassName) || keyword.Is(given[i-1], "masterauth")) {
				args[i] = []byte(hashOf(args[i]))
			}
		}
	case isCall(args, "acl", "dryrun") && len(args) > 4:
		args = slices.Clone(args)
		hideTriedSecrets(args[3:])
	}
	return args
}

// hideTriedSecrets overwrites what may be a secret in the call that ACL DRYRUN tries.
func hideTriedSecrets(call [][]byte) {
	const onceArgs = 3
	for len(call) > onceArgs && keyword.Is(call[0], "once") {
		call = call[onceArgs:]
	}
	// These have no keys, so only their name and subcommand matter.
	kept := map[string]int{"auth": 1, "hello": 1, "acl": 2, "config": 2, "migrate": 2}[keyword.Lower(call[0])]
	for i := kept; kept > 0 && i < len(call); i++ {
		call[i] = []byte(redacted)
	}
}

func hashRule(rule []byte) []byte {
	switch {
	case len(rule) == 0:
		return rule
	case rule[0] == '>':
		return []byte("#" + hashOf(rule[1:]))
	case rule[0] == '<':
		return []byte("!" + hashOf(rule[1:]))
	case (rule[0] == '#' || rule[0] == '!') && !isHash(string(rule[1:])):
		return append(rule[:1:1], redacted...)
	}
	// A password in a selector, or in one argument with other rules, is an error
	// that would repeat it.
	for i := 1; i < len(rule); i++ {
		if (rule[i] == '>' || rule[i] == '<') && (hasSpaces(string(rule[i-1:i])) || i == 1 && rule[0] == '(') {
			return append(bytes.Clone(rule[:i+1]), redacted...)
		}
	}
	return rule
}

func isCall(args [][]byte, name, sub string) bool {
	return len(args) > 2 && keyword.Is(args[0], name) && keyword.Is(args[1], sub)
}

// ChangesUsers reports whether a command may change the users.
func ChangesUsers(args [][]byte) bool {
	return isCall(args, "acl", "setuser") || isCall(args, "acl", "deluser") ||
		isCall(args, "config", "set") && slices.ContainsFunc(args, func(arg []byte) bool { return keyword.Is(arg, requirePassName) })
}
