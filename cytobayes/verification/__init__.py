"""`verify`: whether a result is as it was written, can be made again, and is what a filed report states."""
