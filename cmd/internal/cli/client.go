package cli

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/spf13/pflag"

	"github.com/redoubt-kv/redoubt/api/client"
)

// clientOptions are the flags of the commands that talk to a cluster.
type clientOptions struct {
	addrs   []string
	timeout time.Duration
	user    string
	passwordOptions
	tls clientTLSOptions
}

func (o *clientOptions) addFlags(flags *pflag.FlagSet) {
	flags.StringSliceVar(&o.addrs, "addr", []string{defaultAddr}, "client addresses, `HOST:PORT,...`; the first that answers is used")
	flags.DurationVar(&o.timeout, "timeout", 10*time.Second, "how long to wait for a reply")
	flags.StringVar(&o.user, "user", "", "the user to log in as (default: default)")
	o.addPasswordFlags(flags, "the user's password")
	o.tls.addFlags(flags)
}

// prepare checks the options and reads the files they name.
func (o *clientOptions) prepare() (*tls.Config, error) {
	logging.Disable()
	for _, addr := range o.addrs {
		if _, _, ok := splitAddr(addr); !ok {
			return nil, usagef("--addr wants HOST:PORT, not %q", addr)
		}
	}
	if len(o.addrs) == 0 || o.timeout <= 0 {
		return nil, usagef("--addr cannot be empty, and --timeout must be above zero")
	}
	if err := o.readPassword(); err != nil {
		return nil, err
	}
	if o.user != "" && o.password == "" {
		return nil, usagef("--user needs --password or --password-file")
	}
	return o.tls.config()
}

// open returns a client that moves to another node when one fails.
func (o *clientOptions) open() (*client.Client, error) {
	tlsConfig, err := o.prepare()
	if err != nil {
		return nil, err
	}
	return client.New(client.Options{Addrs: o.addrs, Timeout: o.timeout, Username: o.user, Password: o.password, TLSConfig: tlsConfig})
}

// connect returns a client of the first node that answers. It never repeats a
// command, which might apply it twice.
func (o *clientOptions) connect(ctx context.Context) (*redis.Client, error) {
	tlsConfig, err := o.prepare()
	if err != nil {
		return nil, err
	}
	var failures []error
	for _, addr := range o.addrs {
		client := redis.NewClient(&redis.Options{
			Addr: addr, Protocol: 2, MaxRetries: -1, DialerRetries: 1, ReadTimeout: o.timeout, ContextTimeoutEnabled: true,
			Username: o.user, Password: o.password, TLSConfig: tlsConfig,
		})
		probe, cancel := context.WithTimeout(ctx, min(o.timeout, 2*time.Second))
		err := client.Do(probe, "HELLO").Err() // unlike PING, it needs no permission
		if cancel(); err == nil {
			return client, nil
		}
		failures = append(failures, fmt.Errorf("%s: %w", addr, err), client.Close())
	}
	return nil, fmt.Errorf("no node answers: %w", errors.Join(failures...))
}
