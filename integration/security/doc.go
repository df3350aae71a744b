// Package security tests logins and permissions with real processes.
package security
