package main

import (
	"fmt"
	"os"
	"os/signal"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	// The alternate screen, with no cursor and no wrapping of lines.
	enterScreen = "\x1b[?1049h\x1b[?25l\x1b[?7l"
	leaveScreen = "\x1b[?7h\x1b[?25h\x1b[?1049l"
	cursorHome  = "\x1b[H"
	clearLine   = "\x1b[2K"
)

// screen is the terminal while top has it.
type screen struct {
	saved   *unix.Termios // nil if the input is no terminal
	resized chan os.Signal
}

// isScreen reports whether a file is a terminal that can be painted on.
func isScreen(f *os.File) bool {
	_, err := unix.IoctlGetTermios(int(f.Fd()), unix.TCGETS)
	return err == nil && os.Getenv("TERM") != "dumb"
}

// openScreen takes the terminal over, and calls quit when q is pressed. Ctrl-C
// stays a signal.
func openScreen(quit func()) (*screen, error) {
	s := &screen{resized: make(chan os.Signal, 1)}
	if saved, err := unix.IoctlGetTermios(unix.Stdin, unix.TCGETS); err == nil {
		keys := *saved
		keys.Lflag &^= unix.ICANON | unix.ECHO
		keys.Cc[unix.VMIN], keys.Cc[unix.VTIME] = 1, 0
		keys.Cc[unix.VSUSP], keys.Cc[unix.VQUIT] = 0, 0 // either would leave the terminal as it is now
		if err := unix.IoctlSetTermios(unix.Stdin, unix.TCSETS, &keys); err != nil {
			return nil, fmt.Errorf("set up the terminal: %w; use --count for plain reports", err)
		}
		s.saved = saved
		go awaitQuitKey(quit)
	}
	signal.Notify(s.resized, unix.SIGWINCH)
	fmt.Print(enterScreen)
	return s, nil
}

func awaitQuitKey(quit func()) {
	defer quit()
	for key := []byte{0}; key[0] != 'q' && key[0] != 'Q'; {
		if _, err := os.Stdin.Read(key); err != nil {
			return
		}
	}
}

// paint fills the window in one write, with a hint on its last line.
func (s *screen) paint(layout func(width, height int) []string) {
	width, height := 80, 24 // a serial line may not know its size
	if size, err := unix.IoctlGetWinsize(unix.Stdout, unix.TIOCGWINSZ); err == nil && size.Col > 0 && size.Row > 0 {
		width, height = int(size.Col), int(size.Row)
	}
	const hint = "q quits"
	lines := make([]string, height)
	copy(lines, layout(width, height-1))
	lines[height-1] = hint[:min(len(hint), width)]
	fmt.Print(cursorHome + clearLine + strings.Join(lines, "\r\n"+clearLine))
}

func (s *screen) close() error {
	signal.Stop(s.resized)
	fmt.Print(leaveScreen)
	if s.saved == nil {
		return nil
	}
	return unix.IoctlSetTermios(unix.Stdin, unix.TCSETS, s.saved)
}
