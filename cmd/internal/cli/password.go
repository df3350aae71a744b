package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/pflag"

	"github.com/redoubt-kv/redoubt/cmd/internal/textfile"
)

// maxPasswordBytes is the longest argument that a node takes before a login.
const maxPasswordBytes = 16 << 10

// passwordOptions are the two ways to give a password.
type passwordOptions struct {
	prefix       string // of the flags' names
	password     string // also the file's, after readPassword
	passwordFile string
}

func (o *passwordOptions) addPasswordFlags(flags *pflag.FlagSet, purpose string) {
	flags.StringVar(&o.password, o.prefix+"password", "", purpose+"; ps shows it, so prefer "+environmentName(o.prefix+"password")+" or a file")
	flags.StringVar(&o.passwordFile, o.prefix+"password-file", "", "`FILE` that holds the password, with or without a final newline")
}

// readPassword checks the flags, and reads the file if there is one.
func (o *passwordOptions) readPassword() error {
	if o.passwordFile != "" {
		if o.password != "" {
			return usagef("give --%spassword or --%[1]spassword-file, not both", o.prefix)
		}
		text, err := textfile.Read(o.passwordFile, 4*maxPasswordBytes)
		if err != nil {
			return fmt.Errorf("cannot read the password: %w", err)
		}
		if o.password = strings.TrimRight(text, "\r\n"); o.password == "" {
			return usagef("--%spassword-file %s is empty", o.prefix, o.passwordFile)
		}
		o.passwordFile = ""
	}
	if len(o.password) > maxPasswordBytes {
		return usagef("the password is longer than %d bytes", maxPasswordBytes)
	}
	return nil
}
