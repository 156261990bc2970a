"""Four days of reviews, with a ring that acts on the second and the fourth."""

from growing import story

# One day must be enough for two tasks.
DAYS = story(4000)[2:6]
READING = "--dims user,item,time --bucket time=1d"
ROLES = "--actor user --target item --time time"
