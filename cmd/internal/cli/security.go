package cli

import (
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/redoubt-kv/redoubt/cmd/internal/certs"
	"github.com/redoubt-kv/redoubt/cmd/internal/textfile"
)

const (
	// minSecretBytes rules out a password: anyone who can connect to a peer port
	// can test guesses at the secret offline.
	minSecretBytes     = 32
	maxSecretFileBytes = 4 << 10
)

// securityOptions say who may connect to a node.
type securityOptions struct {
	secretFile                     string
	tls                            certs.Files
	insecureClients, insecurePeers bool
}

func (o *securityOptions) addFlags(flags *pflag.FlagSet) {
	flags.StringVar(&o.secretFile, "cluster-secret-file", "", "`FILE` from redoubt keygen, the same on all nodes; authenticates and encrypts peer traffic")
	flags.StringVar(&o.tls.Cert, "tls-cert-file", "", "PEM `FILE` with the certificate for clients, who must then use TLS; read again when it changes")
	flags.StringVar(&o.tls.Key, "tls-key-file", "", "PEM `FILE` with its key")
	flags.StringVar(&o.tls.CA, "tls-client-ca-file", "", "PEM `FILE` of authorities; clients must then show a certificate from one")
	flags.BoolVar(&o.insecureClients, "insecure-clients", false, "listen for clients beyond loopback without a password")
	flags.BoolVar(&o.insecurePeers, "insecure-peers", false, "listen for peers beyond loopback without a cluster secret")
}

// clientTLSOptions are the other side, for the commands that talk to a cluster.
type clientTLSOptions struct {
	enabled bool
	files   certs.Files
}

func (o *clientTLSOptions) addFlags(flags *pflag.FlagSet) {
	flags.BoolVar(&o.enabled, "tls", false, "connect with TLS; implied by the three flags that follow")
	flags.StringVar(&o.files.CA, "tls-ca-file", "", "PEM `FILE` of the authorities to trust (default: the system's)")
	flags.StringVar(&o.files.Cert, "tls-cert-file", "", "PEM `FILE` with a client certificate")
	flags.StringVar(&o.files.Key, "tls-key-file", "", "PEM `FILE` with its key")
}

// config returns nil if TLS is off.
func (o *clientTLSOptions) config() (*tls.Config, error) {
	if !o.enabled && o.files == (certs.Files{}) {
		return nil, nil
	}
	return o.files.Config()
}

// listenForClients opens a port for RESP, Sentinel or HTTP.
func (o *securityOptions) listenForClients(addr string, hasPassword bool, logger *slog.Logger) (net.Listener, error) {
	if (o.tls.Cert == "") != (o.tls.Key == "") || o.tls.CA != "" && o.tls.Cert == "" {
		return nil, usagef("TLS needs both --tls-cert-file and --tls-key-file")
	}
	l, err := listen(addr, hasPassword || o.insecureClients, "a password: give --password-file, or --insecure-clients")
	if err != nil || o.tls.Cert == "" {
		return l, err
	}
	return certs.Listen(l, o.tls, logger)
}

// listenForPeers opens the peer port, and returns the secrets that guard it.
func (o *securityOptions) listenForPeers(addr string) (l net.Listener, secrets []string, err error) {
	if o.secretFile != "" {
		if secrets, err = readSecrets(o.secretFile); err != nil {
			return nil, nil, fmt.Errorf("cluster secret: %w", err)
		}
	}
	l, err = listen(addr, secrets != nil || o.insecurePeers, "a cluster secret: run redoubt keygen and give --cluster-secret-file, or --insecure-peers")
	return l, secrets, err
}

func listen(addr string, anywhere bool, needs string) (net.Listener, error) {
	resolved, err := net.ResolveTCPAddr("tcp", addr)
	if err != nil {
		return nil, err
	}
	if !anywhere && !resolved.IP.IsLoopback() {
		return nil, usagef("%s is beyond loopback, which needs %s", addr, needs)
	}
	return net.Listen("tcp", resolved.String())
}

// readSecrets returns the lines of a file, however an editor saved it.
func readSecrets(path string) (secrets []string, err error) {
	text, err := textfile.Read(path, maxSecretFileBytes)
	if err != nil {
		return nil, err
	}
	for i, line := range strings.Split(text, "\n") {
		switch line = strings.TrimSpace(line); {
		case line == "" || line[0] == '#':
		case len(line) < minSecretBytes || strings.ContainsFunc(line, func(r rune) bool { return r <= ' ' || r > '~' }):
			return nil, fmt.Errorf("%s, line %d: a secret is at least %d printable ASCII characters without spaces: make one with redoubt keygen",
				path, i+1, minSecretBytes)
		default:
			secrets = append(secrets, line)
		}
	}
	if secrets == nil {
		return nil, fmt.Errorf("%s holds no secret: make one with redoubt keygen", path)
	}
	return secrets, nil
}

func keygenCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "keygen [FILE]",
		Short: "Make a cluster secret",
		Long:  "Make a secret for --cluster-secret-file. It goes to FILE, which must not exist, or else is printed.",
		Args:  cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			secret := rand.Text() + rand.Text()
			if len(args) == 0 {
				_, err := fmt.Fprintln(cmd.OutOrStdout(), secret)
				return err
			}
			f, err := os.OpenFile(args[0], os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
			if err != nil {
				return err
			}
			_, err = fmt.Fprintln(f, secret)
			return errors.Join(err, f.Sync(), f.Close())
		},
	}
}
