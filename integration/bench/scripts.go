//go:build bench

package main

import (
	"fmt"
	"strings"
)

func scripts(b *bench) error {
	sha, err := b.leader.Do("SCRIPT", "LOAD", "if redis.call('get', KEYS[1]) == ARGV[1] then return redis.call('del', KEYS[1]) else return 0 end")
	if err != nil {
		return err
	}
	// The SETs before each round fill the keys, so that about half of the scripts delete.
	load, token := strings.Fields("-c 50 -n 40000 -r 40000"), strings.Repeat("t", 32)
	m, err := b.compare(
		b.redisBenchmark(b.leader.Addr, append(load[:6:6], "SET", "lock:__rand_int__", token)...),
		b.redisBenchmark(b.leader.Addr, append(load[:6:6], "EVALSHA", sha.Text, "1", "lock:__rand_int__", token)...))
	if err != nil {
		return err
	}
	fmt.Printf("50 clients: SET %.0f/s, compare-and-delete EVALSHA %.0f/s, ratio %.2f\n", m[0], m[1], m[1]/m[0])
	return nil
}
