"""The growth model: curved paths, many sensors and several fault modes."""
