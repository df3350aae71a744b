package cli

import (
	"errors"
	"fmt"
	"slices"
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
		if o.password, err = onlyLine(text); err != nil {
			return usagef("--%spassword-file %s %v", o.prefix, o.passwordFile, err)
		}
		o.passwordFile = ""
	}
	if len(o.password) > maxPasswordBytes {
		return usagef("the password is longer than %d bytes", maxPasswordBytes)
	}
	return nil
}

// onlyLine returns the one line of text that is not blank. Spaces around it may or
// may not be meant, and a wrong guess shows only as a failed login.
func onlyLine(text string) (string, error) {
	lines := slices.DeleteFunc(strings.Split(text, "\n"), func(line string) bool { return strings.TrimSpace(line) == "" })
	switch {
	case len(lines) == 0:
		return "", errors.New("is empty")
	case len(lines) > 1:
		return "", errors.New("has more than one line")
	case lines[0] != strings.TrimSpace(lines[0]):
		return "", errors.New("has a space before or after the password: remove it, or give such a password in the environment")
	}
	return lines[0], nil
}
