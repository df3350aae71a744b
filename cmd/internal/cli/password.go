package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/pflag"
)

// maxPasswordBytes is the longest argument that a node takes before a login.
const maxPasswordBytes = 16 << 10

// passwordOptions are the two ways to give a password.
type passwordOptions struct {
	password     string // also the file's, after readPassword
	passwordFile string
}

func (o *passwordOptions) addPasswordFlags(flags *pflag.FlagSet, purpose string) {
	flags.StringVar(&o.password, "password", "", purpose+"; ps shows it, so prefer REDOUBT_PASSWORD or a file")
	flags.StringVar(&o.passwordFile, "password-file", "", "`FILE` that holds the password, with or without a final newline")
}

// readPassword checks the flags, and reads the file if there is one.
func (o *passwordOptions) readPassword() error {
	if o.passwordFile != "" {
		if o.password != "" {
			return usagef("give --password or --password-file, not both")
		}
		text, err := readSmallText(o.passwordFile, 2*maxPasswordBytes)
		if err != nil {
			return fmt.Errorf("cannot read the password: %w", err)
		}
		if o.password = strings.TrimRight(text, "\r\n"); o.password == "" {
			return usagef("--password-file %s is empty", o.passwordFile)
		}
		o.passwordFile = ""
	}
	if len(o.password) > maxPasswordBytes {
		return usagef("the password is longer than %d bytes", maxPasswordBytes)
	}
	return nil
}
